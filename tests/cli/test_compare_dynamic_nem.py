import json
from pathlib import Path

import pytest

from tests.builders import description


@pytest.fixture
def compared(run):
    """On the last day of May and the first of June, ash draws 2 kW and birch makes 2.5."""
    members = [{"id": "ash"}, {"id": "birch", "assets": [{"kind": "pv"}]}]
    market = {"kind": "dynamic_nem", "elasticity": -0.5}
    Path("elm.yaml").write_text(json.dumps(description(mechanism=market, members=members)))
    hours = [f"2025-{day}T{hour:02}:00" for day in ("05-31", "06-01") for hour in range(24)]
    rows = "".join(f"{time},ash,2,0\n{time},birch,0,2.5\n" for time in hours)
    Path("meters.csv").write_text(f"time,member,load_kwh,pv_kwh\n{rows}")
    return lambda flags, **more: run(f"compare elm.yaml meters.csv {flags}", **more)


def test_the_four_schemes_can_be_checked_by_hand(compared):
    """An hour's utility is 1.2 at 2 kW, and 1.3125 at 2.5 kW."""
    result = json.loads(compared("--json --envelopes 1,3"))
    hourly = {"passive": 1.2 - 0.6 + 0.125, "alone": 0.725, "netted": 1.2 + 0.025, "dynamic": 1.3125}
    for month in ("2025-05", "2025-06"):
        assert {name: s["welfare"] / 24 for name, s in result["months"][month].items()} == pytest.approx(
            hourly
        )
    narrow, wide = (each["schemes"]["dynamic"]["welfare"] / 48 for each in result["envelopes"])
    assert (narrow, wide) == pytest.approx((0.75, 1.3125))
    assert result["surplus_gain"] == pytest.approx({"ash": 48 * 0.3375, "birch": 48 * 0.25})


def test_the_tables_are_printed_and_the_sweep_can_be_left_out(compared):
    assert "Wider envelopes" in compared("")
    assert "Wider envelopes" not in compared("--sweep-days 0")
    assert "The price on 2025-05-31" in Path("comparison.html").read_text()
    assert "--gammas is for the study of another market" in compared("--gammas 1", fails=True)
