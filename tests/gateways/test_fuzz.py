import json
from contextlib import suppress

import numpy as np
from hypothesis import given, settings

from commonwatt.metering.readings import ABSENT, EARLIEST, MOST_KW, readings
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.sources.gateways.reader import SKEW_SECONDS, GatewayReader
from tests.damage import damaged_text, damaged_tree, randoms
from tests.gateways.test_brokers import SAMPLES
from tests.gateways.wired import NOON, configured

CONFIG = configured(
    members=[{"id": name} for name in SAMPLES],
    gateways=[{"meter": name, "preset": name, "topic": s["topic"]} for name, s in SAMPLES.items()],
)


def damaged(text, random):
    with suppress(ValueError):
        if random.random() < 0.6:
            return json.dumps(damaged_tree(json.loads(text), random))
    return damaged_text(text, random)


@settings(max_examples=6)
@given(randoms)
def test_damaged_messages_of_any_preset_give_only_readings_that_the_ledger_can_hold(random):
    for gateway in CONFIG.gateways:
        reader, now = GatewayReader(gateway, CONFIG.calendar.zone, readings([], 0)), NOON
        for _ in range(6):
            now += random.choice([0, 1, 30, 900])
            for topic, text in SAMPLES[gateway.meter]["messages"].items():
                payload = (damaged(text, random) if random.random() < 0.6 else text).encode()
                flags = random.random() < 0.1, random.random() < 0.1
                reader.hear(Delivery(gateway.under(topic), payload, now, *flags))
        if (made := reader.due(float("inf"))) is not None:
            assert (made["start"] >= EARLIEST).all() and (made["start"] <= now + SKEW_SECONDS).all()
            assert (made["import_mwh"] >= ABSENT).all() and (made["export_mwh"] >= ABSENT).all()
            assert (
                not (np.abs(made["power_kw"]) > MOST_KW).any() and not (np.abs(made["soc"] - 0.5) > 0.5).any()
            )
