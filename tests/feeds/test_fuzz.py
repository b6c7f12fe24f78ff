import json

import numpy as np
import pytest
from hypothesis import given, settings

from commonwatt_adapters.sources.mqtt.incoming import Interpreter
from tests.damage import damaged_tree, randoms
from tests.feeds.test_feeds import CONFIG, open_meteo, solcast
from tests.gateways.wired import NOON

TIMES = "2025-06-04 05:10:00", "2025-06-04 06:00:00", "2025-06-04 20:10:00"
ANSWERS = {
    "Solcast": solcast(2, 3, 1),
    "Open-Meteo": open_meteo([NOON, "2025-06-04T12:15"], [500, 20], utc_offset_seconds=7200),
    "Forecast.Solar": {
        "result": {
            "watts": dict(zip(TIMES, [0, 9, 0], strict=True)),
            "watt_hours_period": dict(zip(TIMES, [0, 5, 70], strict=True)),
        },
        "message": {"text": "", "info": {"timezone": "Europe/Vienna"}},
    },
}


@pytest.mark.parametrize("name", ANSWERS)
@settings(max_examples=8)
@given(random=randoms)
def test_a_damaged_answer_gives_a_sound_forecast_or_a_reason(name, random):
    interpreter = Interpreter(CONFIG)
    for _ in range(30):
        payload = json.dumps(damaged_tree(ANSWERS[name], random)).encode()
        heard = interpreter.interpret("forecast/ash-pv", payload, NOON)
        assert bool(heard.records) != bool(heard.rejected), payload
        assert all((np.isfinite(run.values) & (run.values >= 0)).all() for run in heard.records), payload
