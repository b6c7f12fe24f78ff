"""Equipment outside its dates is as good as not listed."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from commonwatt.forecasting.forecast import forecast_kw, usual_kw
from commonwatt.forecasting.history import histories
from commonwatt.operations.records import Dispatched, PlanPublished
from commonwatt_adapters.simulation.devices import SimulatedDevices, UnsteeredDay
from tests.bench import Bench
from tests.builders import community, facts

DAY = date(2025, 6, 4)
PANELS = {"kind": "pv", "peak_kw": 6}
BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 4, "discharge_kw": 4}
CAR = {"kind": "ev", "capacity_kwh": 40, "charge_kw": 7, "arrival": "09:00", "departure": "17:00"}
ASSETS = [PANELS, BATTERY, CAR, {"kind": "load", "shift_kw": 1}]
PLANT = {
    "coupon": [PANELS, BATTERY, {"kind": "thermal", "max_kw": 5, "cost_per_kwh": 0.1}],
    "dynamic_nem": [PANELS],
}
MARKETS = [
    {"kind": "sharing"},
    {"kind": "directrix", "directrix": [1] * 12 + [2] * 12},
    {"kind": "shared_storage"},
    {"kind": "dynamic_nem"},
    {"kind": "coupon"},
]
in_each_market = pytest.mark.parametrize("market", MARKETS, ids=lambda market: market["kind"])


def equipment(market, name="", **dates):
    assets = [{**asset, "id": name + asset["kind"], **dates} for asset in ASSETS]
    supply = [
        {**plant, "id": f"our-{name}{plant['kind']}", **dates} for plant in PLANT.get(market["kind"], ())
    ]
    return assets, supply


def street(assets, supply, *more):
    return {"members": [{"id": "ash", "assets": assets}, {"id": "birch"}, *more], "supply": supply}


@in_each_market
def test_what_is_gone_or_yet_to_come_changes_no_plan_and_no_bill(tmp_path_factory, market):
    def outcome(assets, supply):
        bench = Bench(
            tmp_path_factory.mktemp("elm"), "2025-06-04 12:00", mechanism=market, **street(assets, supply)
        )
        for meter in ("ash", "birch", *(each["id"] for each in assets + supply)):
            bench.meter(meter, "2025-06-04 11:00", import_kwh=2, minutes=60)
        bench.tick("2025-06-04 12:00")
        (slot,) = bench.records(Dispatched)
        return bench.records(PlanPublished)[0].outcome, slot.dispatch.orders, bench.totals("2025-06")

    gone = equipment(market, "old-", until="2025-04-01")
    coming = equipment(market, "new-", **{"from": "2025-07-01"})
    assert outcome(gone[0] + coming[0], gone[1] + coming[1]) == outcome([], [])


def test_only_installed_equipment_is_simulated():
    gone = equipment({"kind": "coupon"}, until="2025-06-03")
    homes = community(**street([*gone[0], {**BATTERY, "from": str(DAY)}], gone[1]))
    unsteered = UnsteeredDay(dict.fromkeys(homes.by_id, np.ones(96)), {}, homes.calendar.day(DAY))
    metered = SimulatedDevices(homes).run(
        unsteered,
        0,
        {name: {"power_kw": 2, "change_kw": 2} for name in homes.by_id.keys() - {"ash", "birch"}},
    )
    assert {name: reading.kw for name, reading in metered.items()} == {"ash": 3, "ash-battery": 2, "birch": 1}


@in_each_market
def test_equipment_is_planned_from_its_first_day_to_its_last(tmp_path, market):
    assets, supply = equipment(market, until="2025-06-05", **{"from": "2025-06-05"})
    bench = Bench(tmp_path, "2025-06-04 12:00", mechanism=market, **street(assets, supply))
    for day in (4, 5, 6):
        bench.tick(f"2025-06-0{day} 12:00")
    listed = {each["id"] for each in assets + supply}
    forecast = {plan.day.day: listed & plan.forecast_kw.keys() for plan in bench.records(PlanPublished)}
    assert (forecast[4], forecast[6]) == (set(), set()) and {"pv", "load"} <= forecast[5]
    assert [bool(listed & slot.dispatch.orders.keys()) for slot in bench.records(Dispatched)] == [
        False,
        True,
        False,
    ]


@in_each_market
@pytest.mark.parametrize("change", ["added", "removed", "ended"])
def test_a_published_plan_is_dispatched_after_equipment_and_members_change(tmp_path, market, change):
    full, bare = street(*equipment(market), {"id": "cedar"}), street([], [])
    ended = street(*equipment(market, until="2025-06-03"), {"id": "cedar", "left": "2025-06-03"})
    before, after = {"added": (bare, full), "removed": (full, bare), "ended": (full, ended)}[change]
    bench = Bench(tmp_path, "2025-06-04 12:00", mechanism=market, **before)
    bench.tick("2025-06-04 12:00")
    bench.restart("2025-06-04 12:15", mechanism=market, **after)
    bench.tick("2025-06-04 12:15")
    _, slot = bench.records(Dispatched)
    assert slot.dispatch.outcome.status != "degraded"
    assert ("cedar" in slot.dispatch.net_kw) == (change == "added")
    assert bool(slot.dispatch.orders.keys() - {"ash", "birch", "cedar"}) == (change == "added")


def test_panels_are_not_taken_out_of_the_history_from_before_they_were_installed():
    homes = community(members=[{"id": "ash", "assets": [{**PANELS, "from": str(DAY)}]}])
    earlier = [facts(homes, DAY.replace(day=day), kw={"ash": 1.0}) for day in (1, 2, 3)]
    today = facts(homes, DAY)
    forecast = forecast_kw(today, usual_kw(histories(today, earlier, today.day.start, earlier[0].day.date)))
    assert forecast["ash"] == pytest.approx(np.ones(96), abs=0.02)
    assert forecast["ash-pv"].max() == pytest.approx(0.55 * 6, abs=0.01)


def test_a_forecast_that_arrives_for_removed_panels_is_not_used():
    homes = community(members=[{"id": "ash", "assets": [{**PANELS, "until": "2025-06-03"}]}])
    today = replace(facts(homes, DAY), received_kw={"ash-pv": np.full(96, 3.0)})
    assert list(forecast_kw(today, {"ash": np.ones(96), "ash-pv": np.ones(96)})) == ["ash"]
