import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.operations.records import SeriesReceived
from commonwatt.schema import Refused
from commonwatt_adapters.sources.feeds.file import import_forecast, is_forecast
from commonwatt_adapters.sources.mqtt.incoming import Interpreter
from tests.bench import Bench
from tests.gateways.wired import NOON, configured

MEMBERS = [
    {"id": "ash", "assets": [{"kind": "pv", "peak_kw": 4}]},
    {"id": "birch", "assets": [{"kind": "pv"}]},
]
CONFIG = configured(members=MEMBERS)


def hear(message, asset="ash-pv"):
    return Interpreter(CONFIG).interpret(f"forecast/{asset}", json.dumps(message).encode(), NOON)


def runs(message):
    return [(run.start - NOON, run.seconds, run.values.tolist()) for run in hear(message).records]


def solcast(*kw):
    ends = (f"2025-06-04T{11 + n}:00:00.0000000Z" for n in range(len(kw)))
    return {
        "forecasts": [
            {"period_end": e, "period": "PT60M", "pv_estimate": v} for e, v in zip(ends, kw, strict=True)
        ]
    }


def open_meteo(times, sunshine, **more):
    return {"minutely_15": {"time": times, "global_tilted_irradiance": sunshine}, **more}


def test_solcast_gives_the_mean_of_the_period_that_ends_and_null_is_a_gap():
    assert runs(solcast(2, 3, None, 1)) == [(0, 3600, [2, 3]), (3 * 3600, 3600, [1])]


def test_open_meteo_is_scaled_by_the_peak_and_never_negative():
    assert runs(open_meteo([NOON + 900, NOON + 1800], [500, -2])) == [(0, 900, [1.7, 0])]
    assert runs(open_meteo(["2025-06-04T12:15"], [1000], utc_offset_seconds=7200)) == [(0, 900, [3.4])]


@given(st.integers(1, 59), st.lists(st.integers(0, 9000), min_size=2, max_size=2))
def test_forecast_solar_keeps_the_days_energy_whenever_the_sun_rises(minute, wh):
    keys = f"2025-06-04 05:{minute:02}:00", "2025-06-04 06:00:00", f"2025-06-04 20:{minute:02}:00"
    result = {
        "watts": dict(zip(keys, [0, 9, 0], strict=True)),
        "watt_hours_period": dict(zip(keys, [0, *wh], strict=True)),
    }
    ((start, seconds, kw),) = runs({"result": result})
    assert (start, seconds, len(kw)) == (-12 * 3600, 900, 96) and not any(kw[:20])
    assert [250 * sum(kw[:24]), 250 * sum(kw[24:])] == pytest.approx(wh, abs=0.01)


@pytest.mark.parametrize(
    ("message", "asset", "reason"),
    [
        (open_meteo([NOON], [1]), "birch-pv", "give birch-pv its peak_kw"),
        (open_meteo([NOON], [1, 2]), "ash-pv", "cannot be read"),
        ({"hourly": {"time": [NOON], "temperature_2m": [9]}}, "ash-pv", "lacks global_tilted_irradiance"),
        ({"result": None, "message": {"text": "Rate limit reached"}}, "ash-pv", "Rate limit"),
        ({"forecasts": [{"pv_estimate": 1}]}, "ash-pv", "lacks 'period_end'"),
        (solcast(float("nan")), "ash-pv", "finite"),
        (solcast(), "ash-pv", "no values"),
        (solcast(1), "ash", "id of a pv asset"),
    ],
)
def test_an_answer_that_cannot_be_used_is_rejected_with_the_cause(message, asset, reason):
    assert reason in hear(message, asset).rejected


def test_a_file_is_stored_once_and_not_at_all_in_a_dry_run(tmp_path):
    bench, path = Bench(tmp_path, "2025-06-04 12:00", members=MEMBERS), tmp_path / "answer.txt"
    path.write_text(json.dumps(solcast(2, 3)), encoding="utf-16")
    dry, first, again = (
        import_forecast(CONFIG, path, "ash", to, NOON) for to in (None, bench.ledger, bench.ledger)
    )
    assert "nothing was stored" in dry and "5.00 kWh for ash-pv" in first and "already" in again
    assert len(bench.records(SeriesReceived)) == 1
    with pytest.raises(Refused, match="one of ash-pv, birch-pv"):
        import_forecast(CONFIG, path, None, None, NOON)
    path.write_text("time,member,import_kwh\n")
    assert not is_forecast(path)
