import json
from pathlib import Path

import pytest

from commonwatt_adapters.studies.shared_storage.study import is_southern
from tests.builders import description

BATTERY = {"kind": "battery", "capacity_kwh": 8, "charge_kw": 4, "discharge_kw": 4}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soc": 0}


def compared(run, days, zone="Europe/Vienna", assets=()):
    """All day ash draws 1 kW. Birch feeds in 1 kW until noon, and then draws as much."""
    place, members = (
        {"id": "elm", "timezone": zone, "currency": "EUR"},
        [{"id": "ash"}, {"id": "birch", "assets": assets}],
    )
    mechanism = {"kind": "shared_storage", "effort": 0.01}
    Path("elm.yaml").write_text(
        json.dumps(description(community=place, mechanism=mechanism, members=members))
    )
    hours = [(f"2025-{day}T{hour:02}:00", hour) for day in days for hour in range(24)]
    rows = [f"{time},ash,1,0\n{time},birch,{int(hour >= 12)},{int(hour < 12)}\n" for time, hour in hours]
    Path("meters.csv").write_text("time,member,import_kwh,export_kwh\n" + "".join(rows))
    return json.loads(run("compare elm.yaml meters.csv --workers 1 --json"))


def test_the_three_scenarios_can_be_checked_by_hand(run):
    """Birch stores 8 kWh, which saves 2.00. Ash takes the other 4, which saves 1.00; half is the fee."""
    day = compared(run, ["08-06"], assets=[BATTERY])["days"]["summer"]
    assert day["scenarios"] == {
        "no_storage": {"ash": "7.20", "birch": "3.00"},
        "storage_alone": {"ash": "7.20", "birch": "1.00"},
        "alliance": {"ash": "6.95", "birch": "0.75"},
    }
    assert day["dispatcher_income"] == "0.50" and day["members"]["birch"]["storage_income"] == "2.00"
    assert list(day["solvers"]) == ["together", "milp", "swarm"]
    assert day["solvers"]["together"]["profit"] == pytest.approx(1)
    assert "The solvers side by side" in Path("comparison.html").read_text(encoding="utf-8")


def test_in_the_south_february_is_summer_and_a_missing_season_is_named(run):
    result = compared(run, ["01-10", "02-04", "04-01"], zone="Australia/Brisbane")
    assert {s: day["date"] for s, day in result["days"].items()} == {
        "summer": "2025-02-04",
        "autumn": "2025-04-01",
    }
    assert "These days have no winter day." in result["notes"]


def test_a_zone_without_a_city_is_placed_by_its_summer_time():
    assert [is_southern(zone) for zone in ("Australia/NSW", "Europe/Dublin", "UTC")] == [True, False, False]
