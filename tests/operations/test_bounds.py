"""One member sends what their ratings and their meter do not bear out."""

import numpy as np
import pytest
from pytest import approx

from commonwatt.markets.dynamic_nem import DynamicNemMarket
from commonwatt.operations.bounding import bounds_noted
from commonwatt.operations.records import Dispatched, ForecastsMade, PlanPublished
from tests.bench import Bench

NOON, NEXT = "2025-06-04 12:00", "2025-06-04 12:15"
NEM = {"kind": "dynamic_nem"}
MARKETS = [
    NEM,
    {"kind": "sharing"},
    {"kind": "coupon"},
    {"kind": "shared_storage"},
    {"kind": "directrix", "directrix": [1] * 24},
]
CAR = {"kind": "ev", "capacity_kwh": 60, "charge_kw": 11}
BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 3, "discharge_kw": 3}
PV = {"kind": "pv", "peak_kw": 5}


def street(folder, market=NEM, sun_kw=4, **cedar):
    """Ash draws 2 kW and Birch's roof makes `sun_kw`. At 4 kW, 2 kW more of demand make the price 0.30."""
    folder.mkdir(exist_ok=True)
    birch = {"id": "birch", "kwh_per_day": 0, "assets": [PV]}
    members = [{"id": "ash"}, birch, {"id": "cedar", "kwh_per_day": 0, **cedar}]
    bench = Bench(folder, NOON, members=members, mechanism=market, timetable={"plan_at": "23:00"})
    bench.series("forecast/ash", NOON, [2] * 12)
    bench.series("forecast/birch-pv", NOON, [sun_kw] * 12)
    return bench


def bid(bench, kw, member="cedar"):
    bench.hear(f"bid/{member}", {"start": bench.iso(NOON), "minutes": 120, "curve": [{"price": 1, "kw": kw}]})


def history(bench, meter, kw, day="2025-05-20"):
    energy = {"import_kwh": max(kw, 0), "export_kwh": max(-kw, 0), "minutes": 60}
    bench.hear(f"meter/{meter}", [{"start": bench.iso(f"{day} {h:02}:00"), **energy} for h in (2, 3)])


def slot_at(bench, now=NOON):
    bench.tick(now)
    return bench.records(Dispatched)[-1]


@pytest.mark.parametrize("kw", [10, 100])
@pytest.mark.parametrize("has_history", [False, True])
def test_a_bid_from_a_home_that_draws_nothing_leaves_the_price_alone(tmp_path, kw, has_history):
    bench = street(tmp_path)
    if has_history:
        history(bench, "cedar", 0)
    bid(bench, kw)
    slot, (plan,) = slot_at(bench), bench.records(PlanPublished)
    assert (slot.price, plan.announcement.price[48]) == approx((0.05, 0.05))
    note = (
        f"Bounded: cedar sent a bid of {kw}.0 kW between 12:00 and 14:00 on 2025-06-04. Ratings and readings "
        "bear out 5.0 kW, so it was left out and the usual power was used. If it is right, set "
        "import_limit_kw of cedar, or list the equipment among its assets."
    )
    assert bounds_noted(slot.dispatch.outcome) == bounds_noted(plan.outcome) == [note]
    assert bench.facts(NOON).bids["cedar"][48][0].kw == kw


@pytest.mark.parametrize("market", MARKETS, ids=lambda market: market["kind"])
@pytest.mark.parametrize(
    ("name", "kw", "assets"),
    [("cedar", -50, []), ("cedar", 50, []), ("cedar-pv", 50, [PV]), ("cedar-load", 50, [{"kind": "load"}])],
)
def test_an_incredible_forecast_changes_nothing_that_is_published(tmp_path, market, name, kw, assets):
    honest, lied_to = (street(tmp_path / each, market, 1, assets=assets) for each in ("honest", "lied-to"))
    lied_to.series(f"forecast/{name}", NOON, [kw] * 12)
    slots = slot_at(honest), slot_at(lied_to)
    (right,), (plan,) = honest.records(PlanPublished), lied_to.records(PlanPublished)
    assert plan.announcement.price == approx(right.announcement.price)
    assert plan.announcement.grid_kw == approx(right.announcement.grid_kw)
    assert slots[1].dispatch.grid_kw == approx(slots[0].dispatch.grid_kw)
    for outcome in (plan.outcome, slots[1].dispatch.outcome):
        (note,) = bounds_noted(outcome)
        assert "cedar sent a forecast" in note and "50.0 kW" in note
    assert not bounds_noted(right.outcome)
    assert lied_to.records(ForecastsMade)[0].kw["external"][name][48] == kw


@pytest.mark.parametrize(
    ("cedar", "shown_kw", "kw"),
    [
        ({}, None, 4),
        ({"assets": [CAR]}, 0.5, 13),
        ({"assets": [{"kind": "elastic_load", "kw": 0, "max_kw": 30}]}, None, 30),
        ({}, 80, 100),
        ({"import_limit_kw": 400}, 1, 400),
        ({"kwh_per_day": 2000}, None, 150),
        ({}, -8, -10),
        ({"export_limit_kw": 30}, None, -30),
    ],
)
def test_a_credible_forecast_or_bid_passes_unchanged(tmp_path, cedar, shown_kw, kw):
    bench = street(tmp_path, {"kind": "dynamic_nem", "elasticity": 0}, **cedar)
    if shown_kw is not None:
        history(bench, "cedar", shown_kw)
    bench.series("forecast/cedar", NOON, [kw])
    if kw > 0:
        bid(bench, kw)
    dispatch = slot_at(bench).dispatch
    assert (dispatch.net_kw["cedar"], dispatch.outcome.notes) == (approx(kw), ())


@pytest.mark.parametrize(
    ("kw", "shown_kw", "is_believed"), [(20, None, True), (20, 1, False), (50, None, False)]
)
def test_a_bakery_of_which_nothing_is_known_is_believed(tmp_path, kw, shown_kw, is_believed):
    bench = Bench(tmp_path, NOON, mechanism={"kind": "sharing"}, members=[{"id": "bakery"}])
    if shown_kw is not None:
        history(bench, "bakery", shown_kw)
    bench.series("forecast/bakery", NOON, [kw])
    dispatch = slot_at(bench).dispatch
    assert (dispatch.net_kw["bakery"] == approx(kw)) == (not bounds_noted(dispatch.outcome)) == is_believed


def test_the_operators_plant_is_believed(tmp_path):
    bench = Bench(tmp_path, NOON, mechanism=NEM, supply=[{"id": "field", "kind": "pv", "peak_kw": 5}])
    bench.series("forecast/field", NOON, [500])
    dispatch = slot_at(bench).dispatch
    assert (dispatch.orders["field"].power_kw, dispatch.outcome.notes) == (approx(-500), ())


def test_a_claim_a_little_beyond_the_reach_is_cut_and_loads_share_one_reach(tmp_path):
    bench = street(tmp_path, {"kind": "sharing"}, assets=[{"kind": "load", "meter": "boiler"}])
    bench.series("forecast/cedar", NOON, [3])
    bench.series("forecast/cedar-load", NOON, [3])
    dispatch = slot_at(bench).dispatch
    assert dispatch.net_kw["cedar"] == approx(5)
    assert (
        "to use 6.0 kW" in dispatch.outcome.notes[0] and "5.0 kW, so that much" in dispatch.outcome.notes[0]
    )


@pytest.mark.parametrize("day", ["2025-05-20", "2025-06-04"])
def test_readings_that_bear_a_bid_out_lift_its_bound_at_once(tmp_path, day):
    bench = street(tmp_path)
    bid(bench, 100)
    assert slot_at(bench).price == 0.05
    history(bench, "cedar", 90, day)
    slot = slot_at(bench, NEXT)
    assert (slot.price, slot.dispatch.outcome.notes) == (0.3, ())


def test_an_assets_own_meter_makes_no_history(tmp_path):
    bench = street(tmp_path, assets=[PV | {"peak_kw": 1}])
    history(bench, "cedar", 0)
    history(bench, "cedar-pv", -150)
    bid(bench, 100)
    slot = slot_at(bench)
    assert slot.price == 0.05 and "a bid of 100.0 kW" in slot.dispatch.outcome.notes[0]


@pytest.mark.parametrize(
    ("asset", "energy"), [(BATTERY, {"import_kwh": 25}), (PV | {"peak_kw": 1}, {"export_kwh": 25})]
)
def test_an_assets_reading_beyond_its_rating_does_not_move_the_price(tmp_path, asset, energy):
    bench = street(tmp_path, assets=[asset | {"id": "kit"}])
    if asset["kind"] == "pv":
        bench.meter("cedar", "2025-06-04 11:45", 0)
    bench.meter("kit", "2025-06-04 11:45", **energy)
    slot = slot_at(bench)
    assert slot.price == 0.05 and "readings for kit of 100.0 kW" in slot.dispatch.outcome.notes[0]


def test_forecasts_of_earlier_days_do_not_come_back_as_our_own(tmp_path):
    """The load's 100 kW, taken off a connection that shows none, would leave the household at -100."""
    bench = street(tmp_path, {"kind": "sharing"}, assets=[{"kind": "load"}])
    bench.series("forecast/cedar-load", "2025-06-03 00:00", [100] * 24 + [0] * 24)
    for hour in range(24):
        bench.meter("cedar", f"2025-06-03 {hour:02}:00", 0, minutes=60)
    dispatch = slot_at(bench).dispatch
    assert dispatch.net_kw["cedar"] == approx(-1) and "on earlier days" in dispatch.outcome.notes[0]


def session(bench, departure="2025-06-04 14:00"):
    stay = {"arrival": bench.iso("2025-06-04 11:45"), "departure": bench.iso(departure)}
    bench.hear("session/cedar-ev", stay | {"soc": 0.1, "target_soc": 0.8})


def test_a_session_is_counted_on_only_as_far_as_the_connection_goes(tmp_path):
    bench = street(tmp_path, assets=[CAR], import_limit_kw=1)
    session(bench)
    slot = slot_at(bench)
    assert (slot.price, slot.dispatch.net_kw["cedar"]) == approx((0.05, 1))
    assert "needs 44.2 kWh, but only 2.2 kWh" in slot.dispatch.outcome.notes[0]


@pytest.mark.parametrize(
    ("shown_kw", "departure", "expected_kw"), [(0, "14:00", 0), (11, "14:00", 11), (0, "12:00", 0)]
)
@pytest.mark.parametrize("meters", [["cedar"], ["cedar", "cedar-ev"]])
def test_a_session_is_believed_as_far_as_the_meters_show_it(
    tmp_path, meters, shown_kw, departure, expected_kw
):
    bench = street(tmp_path, assets=[CAR])
    session(bench, f"2025-06-04 {departure}")
    for meter in meters:
        bench.meter(meter, "2025-06-04 11:45", shown_kw / 4)
    assert slot_at(bench).dispatch.net_kw["cedar"] == approx(expected_kw)


@pytest.mark.parametrize("departure", ["2025-06-04 12:30", "2025-06-04 18:00", "2025-06-05 07:00"])
@pytest.mark.parametrize("has_charged_before", [False, True])
@pytest.mark.parametrize("said_kw", [None, 11])
def test_a_session_that_the_connection_does_not_show_moves_no_price_and_no_bill(
    tmp_path, departure, has_charged_before, said_kw
):
    """Cedar may be lying, or the car may be waiting for the night. Neither costs anyone anything."""
    honest, lied_to = (street(tmp_path / each, assets=[CAR]) for each in ("honest", "lied-to"))
    session(lied_to, departure)
    if said_kw:
        lied_to.meter("cedar-ev", "2025-06-04 11:45", said_kw / 4)
    for bench in (honest, lied_to):
        history(bench, "cedar", 11 * has_charged_before, "2025-05-05")
    slot = slot_at(lied_to)
    assert slot_at(honest).price == slot.price == 0.05
    assert "cedar sent a session for cedar-ev" in bounds_noted(slot.dispatch.outcome)[0]
    assert lived(honest) == lived(lied_to)
    assert slot_at(lied_to, "2025-06-04 12:30").price == 0.05


@pytest.mark.parametrize("meters", [["cedar"], ["cedar", "cedar-ev"]])
def test_a_new_car_is_planned_for_and_is_in_the_price_from_its_first_reading(tmp_path, meters):
    bench = street(tmp_path, assets=[CAR])
    session(bench, "2025-06-04 18:00")
    slot_at(bench)
    assert bench.records(PlanPublished)[0].announcement.power_kw["cedar"][48:52] == approx([11] * 4)
    for meter in meters:
        bench.meter(meter, NOON, 11 / 4)
    slot = slot_at(bench, NEXT)
    assert (slot.price, slot.dispatch.net_kw["cedar"], slot.dispatch.outcome.notes) == (0.3, approx(11), ())


def test_a_forecast_of_no_sun_does_not_hide_what_the_panels_make(tmp_path):
    bench = street(tmp_path)
    bench.series("forecast/birch-pv", "2025-06-04 11:00", [0, 0])
    for meter in ("birch", "birch-pv"):
        bench.meter(meter, "2025-06-04 11:45", export_kwh=1)
    assert slot_at(bench).price == 0.05


def test_of_many_members_that_were_bounded_the_first_few_are_explained(tmp_path):
    bench = Bench(tmp_path, NOON, mechanism=NEM, members=[{"id": f"h{n}"} for n in range(8)])
    for n in range(8):
        bid(bench, 100, f"h{n}")
    notes = bounds_noted(slot_at(bench).dispatch.outcome)
    assert len(notes) == 6 and notes[-1] == "Bounded: so were the claims of 3 more members: h5, h6, h7."


def lived(bench, cedar_kw=0):
    for meter, kw in (("ash", 2), ("birch", -4), ("birch-pv", -4), ("cedar", cedar_kw)):
        bench.meter(meter, NOON, max(kw, 0) / 4, max(-kw, 0) / 4)
    return bench.totals("2025-06")


def test_a_false_bid_within_the_ratings_costs_its_sender_and_no_neighbour(tmp_path):
    """The price is 0.30 for 0.05. The grid pays 0.125 less than that for 0.5 kWh, and Ash 0.125 more."""
    honest, lied_to = (street(tmp_path / each, assets=[CAR]) for each in ("honest", "lied-to"))
    bid(lied_to, 11)
    assert (slot_at(honest).price, slot_at(lied_to).price) == (0.05, 0.3)
    assert lived(honest) == approx({"ash": 2.5, "birch": -5, "cedar": 0}, abs=0.5)
    assert lived(lied_to) == approx({"ash": 2.5, "birch": -30, "cedar": 25}, abs=0.5)


@pytest.mark.parametrize("late", ["own bid", "own forecast", "a neighbour's forecast", "sun"])
def test_what_arrives_after_the_price_changes_no_bill(tmp_path, late):
    bench = street(tmp_path)
    bench.series("forecast/cedar", NOON, [4])
    slot_at(bench)
    before = lived(bench)
    assert before["cedar"] > 0
    if late == "own bid":
        bid(bench, 0)
    else:
        name = {"own forecast": "cedar", "sun": "birch-pv"}.get(late, "ash")
        bench.series(f"forecast/{name}", "2025-06-04 11:50", [0.5, 0.5], minutes=20)
        assert bench.facts(NOON).received_kw[name][49] == 0.5
    assert bench.totals("2025-06") == before
    assert np.isfinite(bench.facts(NOON).received_kw["cedar"][48])


def test_a_bid_that_is_withdrawn_while_the_price_is_being_found_is_not_in_it(tmp_path, monkeypatch):
    bench, fix_price, withdrawals = street(tmp_path), DynamicNemMarket.fix_price, [0]
    bid(bench, 5)

    def interrupted(market, outlook):
        if withdrawals:
            bid(bench, withdrawals.pop())
        return fix_price(market, outlook)

    monkeypatch.setattr(DynamicNemMarket, "fix_price", interrupted)
    assert slot_at(bench).price == 0.05
