"""Nobody pays for a neighbour's promise: cases that can be checked by hand. Money is in cents."""

from typing import get_args

import numpy as np
import pytest
from pytest import approx

from commonwatt.assets.state import Stay
from commonwatt.community.community import Rule
from commonwatt.days.conduct import conducts_of
from commonwatt.rules import Rules
from tests.markets.directrix.days import CAR, FLAT, SHARING, between, imbalance, live, told
from tests.markets.promises import (
    BATTERY,
    CYCLE_KW,
    HOME_KW,
    HOMES,
    POOLED,
    day_of,
    obeying,
    statement,
    street,
    totals,
    under,
)

pooled = pytest.mark.parametrize("market", POOLED.values(), ids=POOLED)
STORAGE = POOLED["shared_storage"]
CYCLE = {"ash-battery": told(CYCLE_KW)}
BIG_CAR = CAR | {"charge_kw": 11}
EVENING = {"stays": {"ash-ev": (Stay(0, 96, 0.2, 0.8, True),)}}
LOAD, PV = {"kind": "load", "shift_kw": 2}, {"kind": "pv", "peak_kw": 10}
SHIFT_KW, SUN_KW = between(0, 4, 1.5) - between(17, 21, 1.5), between(10, 14, -10)

# The asset, what its meter says, its orders, and what else is claimed. No connection meter shows any of it.
PROMISES = {
    "an idle battery": (BATTERY, 0, told(CYCLE_KW, reference_kw=-CYCLE_KW), {}),
    "a battery that only says it obeys": (BATTERY, CYCLE_KW, told(CYCLE_KW, reference_kw=0), {}),
    "the same within the home's demand": (BATTERY, CYCLE_KW / 10, told(CYCLE_KW / 10, reference_kw=0), {}),
    "a silent battery": (BATTERY, np.nan, told(CYCLE_KW), {}),
    "a battery that falls silent": (BATTERY, between(0, 12, 0, np.nan), told(CYCLE_KW), {}),
    "a false charge": (BATTERY, 0, told(CYCLE_KW), {"soc": {"ash-battery": np.linspace(1, 0, 97)}}),
    "a session": (BIG_CAR, 0, told(between(0, 2, 11), reference_kw=0), EVENING),
    "a car that is the home's demand": (BIG_CAR, between(17, 21, 2), told(between(0, 4, 2)), EVENING),
    "a car at 11 kW": (BIG_CAR, between(17, 21, 11), told(between(17, 21, 11), reference_kw=0), EVENING),
    "a load that stays": (LOAD, HOME_KW, told(HOME_KW + SHIFT_KW, HOME_KW, HOME_KW), {}),
    "a load that says it shifts": (LOAD, HOME_KW + SHIFT_KW, told(HOME_KW + SHIFT_KW, HOME_KW, HOME_KW), {}),
    "sun on the panels' meter": (PV, SUN_KW, told(SUN_KW / 2, SUN_KW, SUN_KW), {}),
    "sun that was turned down": (PV, 0, told(0, SUN_KW, SUN_KW), {}),
}


def promised(market, promise, is_planned, **terms):
    asset, kw, orders, known = PROMISES[promise]
    name = f"ash-{asset['kind']}"
    return day_of(
        market, street([asset], **terms), {name: kw}, {name: orders} if is_planned else None, **known
    )


@pooled
@pytest.mark.parametrize("is_planned", [False, True])
@pytest.mark.parametrize("promise", PROMISES)
def test_a_promise_moves_no_bill(market, promise, is_planned):
    """Each home owes 6.00, less its third of what the programme pays for the shape that they have anyway."""
    for rule in get_args(Rule):
        for grouped in (False, True):
            month = statement(market, promised(market, promise, is_planned, rule=rule, grouped=grouped))
            assert month.costs["grid_bill"] == 1800
            for bill in month.members.values():
                reward = month.costs.get("programme_revenue", 0) / 3
                assert bill.total == approx(600 + reward, abs=0.7 if reward else 0)
                assert not bill.storage_income and not bill.figures.get("moved_kwh")


def test_the_first_rules_still_charge_the_neighbours_for_an_idle_battery():
    battery = {"kind": "battery", "capacity_kwh": 15, "charge_kw": 5, "discharge_kw": 5}
    day = day_of(SHARING, street([battery]), {"ash-battery": 0})
    assert totals(SHARING, under(Rules.FIRST, day)) == {"ash": 394, "birch": 703, "cedar": 703}
    assert totals(SHARING, day) == {"ash": 600, "birch": 600, "cedar": 600}


@pytest.mark.parametrize("market", [SHARING, STORAGE], ids=["sharing", "shared_storage"])
def test_a_battery_that_ignores_a_day_of_dispatches_leaves_every_bill_at_six(market):
    day, _ = live(market, street([BATTERY | {"initial_soc": 0.5}]), HOMES, obedience={"ash-battery": 0})
    assert abs(day.facts.orders["ash-battery"].power_kw).max() > 1
    month = statement(market, day)
    assert [bill.total for bill in month.members.values()] == [600] * 3
    assert "ash-battery left its orders" in month.members["ash"].remarks[0]


@pooled
def test_an_obedient_battery_is_credited_as_under_the_first_rules(market):
    """Of the 4.50 that it saves, 2.40 are on Ash's own peak, and 2.10 on those of the others."""
    people = street([BATTERY])
    day = day_of(market, people, obeying(people, CYCLE), CYCLE)
    month = statement(market, day)
    assert month.costs["grid_bill"] == 1350
    assert [bill.lines["energy"] for bill in month.members.values()] == [220, 565, 565]
    assert month.members["ash"].remarks == ()
    assert totals(market, day) == totals(market, under(Rules.FIRST, day))


@pooled
def test_an_overstated_rating_or_charge_earns_nothing(market):
    honest, boastful = street([BATTERY]), street([BATTERY | {"capacity_kwh": 150, "discharge_kw": 50}])
    kw, soc = obeying(honest, CYCLE), {"ash-battery": np.full(97, 0.9)}
    claimed = day_of(market, boastful, kw, CYCLE, soc=soc)
    assert totals(market, claimed) == totals(market, day_of(market, honest, kw, CYCLE))


@pytest.mark.parametrize("market", [SHARING, STORAGE], ids=["sharing", "shared_storage"])
@pytest.mark.parametrize(
    ("kw", "saved"),
    [(between(0, 0.25, 4) - between(17, 17.5, 2), 30), (CYCLE_KW / 3, 150), (between(0, 0.25, 5), -25)],
    ids=["a token kWh", "a third", "one slot"],
)
def test_partial_obedience_earns_what_it_saved_and_no_more(market, kw, saved):
    day = day_of(market, street([BATTERY]), {"ash": HOME_KW + kw, "ash-battery": kw}, CYCLE)
    assert totals(market, day) == {"ash": 600 - saved, "birch": 600, "cedar": 600}


def test_a_battery_that_reports_more_than_it_does_is_credited_with_what_the_connection_shows():
    orders = {"ash-battery": told(CYCLE_KW, reference_kw=0)}
    honest, boastful = (
        day_of(FLAT, street([BATTERY]), {"ash": HOME_KW + 0.7 * CYCLE_KW, "ash-battery": says}, orders)
        for says in (0.7 * CYCLE_KW, CYCLE_KW)
    )
    assert FLAT.settle(boastful).figures["ash"]["moved_kwh"] == approx(0.7 * 30)
    assert totals(FLAT, boastful) == totals(FLAT, honest)


def test_a_token_movement_does_not_take_the_programmes_reward():
    kw, orders = between(0, 0.25, 1), {"ash-battery": told(CYCLE_KW / 3, reference_kw=0)}
    token = day_of(FLAT, street([BATTERY]), {"ash": HOME_KW + kw, "ash-battery": kw}, orders)
    without = day_of(FLAT, street(), {}, {})
    assert totals(FLAT, without)["birch"] == 580
    assert totals(FLAT, token)["birch"] == approx(totals(FLAT, without)["birch"], abs=1)
    running, settled = FLAT.estimate(token), FLAT.settle(token)
    assert running.figures["ash"]["moved_kwh"] == settled.figures["ash"]["moved_kwh"] == approx(0.25)
    assert running.lines["birch"] == approx(settled.lines["birch"]) and imbalance(running) == approx(0)


@pooled
def test_orders_that_lost_money_are_not_paid_for_by_those_without_assets(market):
    """The battery was told to fill over the peak, and did. Hindsight knows better, which saves nothing."""
    people, orders = street([BATTERY]), {"ash-battery": told(between(17, 20, 5) - between(21, 24, 1.5))}
    bills = totals(market, day_of(market, people, obeying(people, orders), orders))
    assert max(bills["birch"], bills["cedar"]) <= 600 < bills["ash"]


@pytest.mark.parametrize("market", [SHARING, STORAGE], ids=["sharing", "shared_storage"])
@pytest.mark.parametrize("ash_says", [0, np.nan, CYCLE_KW * 0.8], ids=["idle", "silent", "lying"])
def test_work_that_was_held_back_for_a_battery_that_did_none_is_charged_to_its_owner(market, ash_says):
    """Each battery was to cover 12 kWh of the peak. Birch's could have covered 15, for 0.90 less."""
    people = street([BATTERY], [BATTERY])
    orders = dict.fromkeys(["ash-battery", "birch-battery"], told(CYCLE_KW * 0.8))
    kw = obeying(people, orders) | {"ash": HOME_KW, "ash-battery": ash_says}
    month = statement(market, day_of(market, people, kw, orders))
    assert [bill.lines["missed_orders"] for bill in month.members.values()] == [90, 0, 0]
    assert [bill.lines["energy"] for bill in month.members.values()] == [565, 220, 565]
    assert not any(bill.lines.get(n) for bill in month.members.values() for n in ("adjustment", "imbalance"))


def test_a_false_meter_on_a_car_does_not_excuse_the_same_homes_battery():
    people = street([BATTERY, BIG_CAR], [BATTERY])
    orders = dict.fromkeys(["ash-battery", "birch-battery"], told(CYCLE_KW * 0.8))
    kw = obeying(people, orders) | {"ash": HOME_KW, "ash-battery": np.nan}
    for car_kw in (np.nan, between(17, 21, 11)):
        month = statement(SHARING, day_of(SHARING, people, kw | {"ash-ev": car_kw}, orders, **EVENING))
        assert [bill.lines["missed_orders"] for bill in month.members.values()] == [90, 0, 0]


def test_a_car_that_was_only_claimed_pays_for_the_energy_that_was_stored_for_it():
    """Birch's battery gave 8 kWh at noon, bought at 0.20, of which 2 went to the grid for 0.05."""
    people = street([BIG_CAR], [BATTERY])
    orders = {
        "ash-ev": told(between(10, 14, 2)),
        "birch-battery": told(between(0, 4, 2) - between(10, 14, 2)),
    }
    orders["birch-battery"].power_kw[68:84] = np.nan
    kw = obeying(people, orders) | {"ash": HOME_KW, "ash-ev": 0}
    month = statement(SHARING, day_of(SHARING, people, kw, orders, **EVENING))
    assert month.members["ash"].lines["missed_orders"] == 30
    assert [bill.total for bill in month.members.values()] == [630, 600, 600]


@pooled
@pytest.mark.parametrize("kind", ["noisy", "eager", "read hourly", "not metered"])
def test_an_honest_battery_is_not_charged(market, kind):
    """Birch's is told to fill over the peak, so that there is a loss that Ash could be blamed for."""
    people = street([BATTERY | {"capacity_kwh": 20}], [BATTERY])
    ordered = CYCLE_KW * 0.8 * np.tile([0.5, 1.5, 1.5, 0.5], 24)
    orders = {"ash-battery": told(ordered), "birch-battery": told(between(17, 18, 4))}
    noise = np.random.default_rng(0).normal(0, 0.02, (2, 96))
    did, says = {
        "noisy": (ordered, ordered * (0.97 + noise[0]) + noise[1]),
        "eager": (1.2 * ordered, 1.2 * ordered),
        "read hourly": (ordered, CYCLE_KW * 0.8),
        "not metered": (ordered, np.nan),
    }[kind]
    kw = obeying(people, orders) | {"ash": HOME_KW + did, "ash-battery": says}
    ash = statement(market, day_of(market, people, kw, orders)).members["ash"]
    assert "missed_orders" not in ash.lines and ash.lines["energy"] < 360


def test_what_a_battery_saves_beyond_hindsight_is_its_owners():
    """At this wear hindsight leaves it idle."""
    people = street([BATTERY | {"wear_cost_per_kwh": 1}])
    bills = totals(SHARING, day_of(SHARING, people, obeying(people, CYCLE), CYCLE))
    assert bills == {"ash": 150, "birch": 600, "cedar": 600}


@pytest.mark.parametrize("outside", [0, np.nan], ids=["ordered to rest", "no order"])
def test_an_obedient_car_is_flexible_in_its_stay_whatever_it_is_told_outside(outside):
    """It takes 4 kWh of Birch's sun at the peak. Alone it would have paid 0.20, so the two share 0.15."""
    people, forecast = street([BIG_CAR]), {"ash": 0, "birch": between(17, 18, -4), "cedar": 0}
    orders = {"ash-ev": told(between(17, 18, 4) + between(12, 22, 0, outside))}
    stays = {"ash-ev": (Stay(48, 88, 0.2, 0.3, True),)}
    day = day_of(SHARING, people, obeying(people, orders, forecast=forecast), orders, forecast, stays=stays)
    assert totals(SHARING, day) == {"ash": 50, "birch": -50, "cedar": 0}


def test_a_load_that_shifts_as_told_saves_its_owner_the_difference():
    forecast, shifted = HOMES | {"ash": 0}, HOME_KW + SHIFT_KW
    orders = {"ash-load": told(shifted, HOME_KW)}
    day = day_of(SHARING, street([LOAD]), {"ash": shifted, "ash-load": shifted}, orders, forecast)
    assert totals(SHARING, day) == {"ash": 600 - 6 * 30, "birch": 600, "cedar": 600}


@pooled
def test_panels_that_are_not_turned_down_pay_for_their_own_export(market):
    """Feeding in costs 0.10. Hindsight would have turned them down, and the neighbours have paid for it."""
    kw, orders = {"ash": HOME_KW + SUN_KW}, {"ash-pv": told(SUN_KW * 0.15, SUN_KW)}
    told_to = day_of(market, street([PV], export_price=-0.1), kw | {"ash-pv": SUN_KW}, orders)
    assert totals(market, told_to) == totals(market, day_of(market, street(export_price=-0.1), kw, {}))


def test_panels_that_are_turned_down_as_told_count_as_flexible():
    """Alone, Ash would have turned them down in both hours, and so would have paid nothing for the sun."""
    people, sun_kw = street([PV], export_price=-0.1), between(10, 12, -1.5)
    made_kw, forecast = between(10, 11, -1.5), {"ash": 0, "birch": between(10, 11, 1.5), "cedar": 0}
    orders = {"ash-pv": told(made_kw, sun_kw)}
    day = day_of(SHARING, people, {"ash": made_kw, "ash-pv": made_kw}, orders, forecast)
    (conduct,) = conducts_of(day.facts, day.planned.case)[0]
    assert conduct.done_kw == approx(between(11, 12, 1.5)) and conduct.kept_orders
    assert statement(SHARING, day).costs["grid_bill"] == 0


def test_a_lie_that_the_forecasts_have_learned_is_still_not_believed():
    """The home is now expected to produce at night, which no connection meter has ever shown."""
    orders, forecast = {"ash-battery": told(CYCLE_KW, reference_kw=0)}, HOMES | {"ash": HOME_KW - CYCLE_KW}
    day = day_of(FLAT, street([BATTERY]), {"ash": HOME_KW, "ash-battery": CYCLE_KW}, orders, forecast)
    month = statement(FLAT, day)
    assert [bill.total for bill in month.members.values()] == [580, 580, 579]
    assert "did not bear out the meter of ash-battery" in month.members["ash"].remarks[0]


def test_a_saving_that_is_claimed_behind_the_meter_shifts_no_fee():
    """Ash's battery says that it kept sun for the evening, but does only one token kWh that can be seen."""
    token_kw, hidden_kw = between(0, 1, 1) - between(22, 23, 1), between(10, 14, 3) - between(17, 21, 3)
    forecast = HOMES | {"ash": HOME_KW + between(17, 21, 3), "birch": between(8, 16, -3)}
    kw = {"ash": HOME_KW + token_kw, "ash-battery": token_kw + hidden_kw, "ash-pv": between(10, 14, -3)}
    claimed = day_of(STORAGE, street([BATTERY, PV]), kw, {"ash-battery": told(kw["ash-battery"])}, forecast)
    plain = day_of(STORAGE, street(), {"ash": kw["ash"]}, {}, forecast)
    assert claimed.facts.orders and statement(STORAGE, plain).costs["dispatcher_fee"] > 0
    assert totals(STORAGE, claimed) == approx(totals(STORAGE, plain), abs=8)


def test_a_battery_that_supplies_a_neighbours_car_earns_half_of_what_it_saves():
    """It keeps 4 kWh of Birch's sun, worth 0.05 each, for a car that would have paid 0.20."""
    people, forecast = street([BATTERY], [CAR]), {"ash": 0, "birch": between(10, 11, -4), "cedar": 0}
    orders = {
        "ash-battery": told(between(10, 11, 4) - between(22, 23, 4)),
        "birch-ev": told(between(22, 23, 4)),
    }
    stays = {"birch-ev": (Stay(88, 92, 0.2, 0.3, True),)}
    day = day_of(SHARING, people, obeying(people, orders, forecast=forecast), orders, forecast, stays=stays)
    assert totals(SHARING, day) == {"ash": -30, "birch": 30, "cedar": 0}


@pooled
def test_a_battery_that_keeps_its_orders_leaves_its_owner_no_worse_off_than_alone(market):
    """Alone Ash would store the 4 kWh of sun. By the meters alone the others would buy them 0.30 cheaper."""
    people, forecast = street([BATTERY]), HOMES | {"ash": between(17, 21, 2) - between(10, 14, 1)}
    orders = {"ash-battery": told(between(0, 4, 2) - between(17, 21, 2))}
    day = day_of(market, people, obeying(people, orders, forecast=forecast), orders, forecast)
    ash = statement(market, day).members["ash"]
    assert ash.total <= ash.cost_alone == 80


@pooled
@pytest.mark.parametrize("slots_read", [2, 4])
@pytest.mark.parametrize("is_honest", [True, False])
def test_a_connection_that_is_read_less_often_than_its_battery_is_still_its_witness(
    market, slots_read, is_honest
):
    people, ordered = street([BATTERY | {"charge_kw": 20}]), CYCLE_KW * np.tile([4, 0, 0, 0], 24)
    net_kw = (HOME_KW + is_honest * ordered).reshape(-1, slots_read).mean(axis=1).repeat(slots_read)
    day = day_of(market, people, {"ash": net_kw, "ash-battery": ordered}, {"ash-battery": told(ordered)})
    (conduct,) = conducts_of(day.facts, day.planned.case)[0]
    assert (conduct.kept_orders, conduct.is_doubted) == (is_honest, not is_honest)
    assert abs(conduct.done_kw).sum() / 4 == approx(30 * is_honest)
