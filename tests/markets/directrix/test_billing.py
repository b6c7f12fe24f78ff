import csv
import gzip
import subprocess
import sys
from collections import defaultdict
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from commonwatt.assets.state import Orders, Stay
from commonwatt.markets.directrix.billing import divide_gain, moved_kwh
from commonwatt.markets.market import MarketDay
from commonwatt.rules import Rules
from commonwatt.settlement.accounts import total
from tests.builders import community, facts
from tests.markets.directrix.days import (
    BATTERY,
    CAR,
    FLAT,
    SHARING,
    between,
    imbalance,
    live,
    outlook,
    planned,
    told,
)

PAIR = community(members=[{"id": "ash", "assets": [BATTERY]}, {"id": "birch"}])
RULES = ["owen", "owen_classic", "owen_bilateral", "shapley", "proportional"]


def unplanned(people, **known):
    return MarketDay(facts(people, **known), None)


def test_the_gain_is_divided_as_in_table_iv_of_liu_et_al():
    gains = divide_gain(53.15, np.array([0, 0.4628, 0.1456, 0.3916]), np.ones(4))
    assert gains == approx([0, 24.60, 7.74, 20.81], abs=0.005)


def test_a_loss_and_a_gain_that_nobody_earned_go_by_metered_energy():
    assert divide_gain(-4, np.array([1.0, 0]), np.array([1.0, 3])) == approx([-1, -3])
    assert divide_gain(4, np.zeros(2), np.array([1.0, 3])) == approx([1, 3])


@pytest.mark.parametrize(("metered", "credited"), [(3, 2), (2, 1), (4, 2), (0, 0), (np.nan, 0)])
def test_only_movement_as_ordered_is_credited(metered, credited):
    orders = {"ash-battery": Orders(between(0, 1, 3, np.nan), np.zeros(96), np.ones(96))}
    day = facts(PAIR, kw={"ash-battery": metered}, orders=orders)
    assert moved_kwh(day, day.members[0]) == approx(credited)


def test_two_neighbours_halve_what_netting_saves():
    day = unplanned(community(), kw={"ash": 1, "birch": -1})
    account = SHARING.settle(day)
    assert account.figures == {"ash": {"cost_alone": approx(7.2)}, "birch": {"cost_alone": approx(-1.2)}}
    assert account.lines["ash"] == {"energy": approx(7.2 - 3), "adjustment": approx(0)}
    assert SHARING.estimate(day).lines["ash"] == approx(account.lines["ash"])


def test_a_battery_earns_half_of_what_it_saves_on_a_neighbours_bill():
    # Storing 4 kWh of birch's surplus for the evening saves 4 x 0.25.
    swing = between(10, 12, 2) - between(18, 20, 2)
    kw = {"ash": swing, "ash-battery": swing, "birch": -swing}
    account = SHARING.settle(unplanned(PAIR, kw=kw, orders={"ash-battery": told(swing)}))
    assert account.lines["ash"] == approx({"energy": -0.5, "adjustment": 0}, abs=1e-9)
    assert account.lines["birch"] == approx({"energy": 0.5, "adjustment": 0}, abs=1e-9)


def test_a_battery_without_orders_is_part_of_the_metered_net_and_the_statement_says_so():
    swing = between(10, 12, 2) - between(18, 20, 2)
    account = SHARING.settle(unplanned(PAIR, kw={"ash": swing, "ash-battery": swing, "birch": -swing}))
    assert account.figures["ash"]["cost_alone"] == approx(1.0)
    assert "ash-battery moved with no orders" in account.remarks["ash"][0]


def test_a_battery_without_a_meter_is_part_of_the_metered_net_and_the_statement_says_so():
    swing = between(10, 12, 2) - between(18, 20, 2)
    account = SHARING.settle(unplanned(PAIR, kw={"ash": swing, "birch": -swing}))
    assert account.figures["ash"]["cost_alone"] == approx(1.0)
    assert account.remarks.keys() == {"ash"} and "ash-battery" in account.remarks["ash"][0]


def test_energy_left_in_a_battery_is_paid_for_by_its_owner():
    kw = between(0, 2, 4)
    account = SHARING.settle(unplanned(PAIR, kw={"ash": kw, "ash-battery": kw, "birch": 1}))
    assert account.lines["ash"] == approx({"energy": 8 * 0.30, "adjustment": 0}, abs=1e-9)


def test_under_the_first_rules_a_car_costs_what_it_took_at_the_cheapest_time_of_its_stay():
    tariff = {"import_price": {"price": 0.3, "periods": [{"from": "12:00", "to": "14:00", "price": 0.1}]}}
    people = community(members=[{"id": "ash", "assets": [CAR]}], tariff=tariff).under(Rules.FIRST)
    kw, stays = between(8, 9, 8) + between(20, 21, 1), {"ash-ev": (Stay(32, 64, 0.2, 0.9, True),)}
    account = SHARING.settle(unplanned(people, kw={"ash": kw, "ash-ev": kw}, stays=stays))
    assert account.lines["ash"] == approx({"energy": 8 * 0.1 + 1 * 0.3, "adjustment": 8 * 0.2})


def test_the_programmes_gain_goes_to_the_member_who_moved():
    day, _ = live(FLAT, PAIR, {"birch": between(11, 13, 4, otherwise=1)})
    account = FLAT.settle(day)
    assert account.costs == approx({"grid_bill": 54 * 0.30, "programme_revenue": -54 * 0.02})
    assert account.lines["ash"] == approx({"energy": 24 * 0.30, "adjustment": -54 * 0.02})
    assert account.lines["birch"] == approx({"energy": 30 * 0.30, "adjustment": 0})


def test_a_day_that_was_never_planned_earns_no_revenue():
    assert FLAT.settle(unplanned(PAIR, kw={"ash": 1, "birch": 1})).costs == {"grid_bill": approx(14.4)}


def test_a_planned_day_with_no_readings_costs_nothing():
    account = FLAT.settle(MarketDay(facts(PAIR), planned(FLAT, outlook(PAIR))))
    assert account.lines == {name: {"energy": 0, "adjustment": 0} for name in ("ash", "birch")}


@pytest.mark.parametrize("on", [date(2025, 3, 30), date(2025, 10, 26)])
def test_a_day_on_which_the_clocks_change_is_run_and_billed(on):
    day, dispatches = live(FLAT, PAIR, on=on)
    kwh = len(dispatches) / 2
    assert FLAT.settle(day).costs == approx({"grid_bill": 0.30 * kwh, "programme_revenue": -0.02 * kwh})


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(RULES))
def test_the_books_balance_whatever_the_meters_say(seed, rule):
    random = np.random.default_rng(seed)
    lossy = BATTERY | {"charge_efficiency": 0.9, "min_soc": 0.2}
    members = [
        {"id": "ash", "group": "lane", "assets": [lossy, {"kind": "pv"}], "export_limit_kw": 9},
        {"id": "birch", "group": "lane", "assets": [CAR, {"kind": "load", "shift_kw": 1}]},
        {"id": "cedar"},
    ]
    prices = {"import_price": 0.3, "export_price": random.choice([0.05, -0.02])}
    people = community(members=members, allocation={"rule": rule}, tariff=prices)

    def noise():
        return np.where(random.random(96) < 0.1, np.nan, random.normal(0.3, 2, 96))

    known = {
        "kw": {name: noise() for name in people.by_id},
        "orders": {name: Orders(*random.normal(0, 2, (3, 96))) for name in people.by_id if "-" in name},
        "stays": {"birch-ev": (Stay(-9, 20, 0.3, 0.8, False), Stay(70, 120, 0.3, 0.8, True))},
    }
    day = MarketDay(facts(people, **known), planned(FLAT, outlook(people)))
    assert imbalance(FLAT.settle(day)) == approx(0, abs=1e-9)
    assert imbalance(FLAT.estimate(day)) == approx(0, abs=1e-9)
    assert FLAT.dispatcher(day.planned)(outlook(people, elapsed=seed % 96, **known)).outcome.notes == ()


def test_sampled_shares_carry_a_variance_and_are_the_same_every_time():
    people = community(members=[{"id": f"h{n}", "assets": [BATTERY]} for n in range(9)])
    random = np.random.default_rng(0)
    swing = between(10, 12, 4) - between(19, 21, 4)
    kw = {name: swing + ("-" not in name) * random.normal(0, 2, 4).repeat(24) for name in people.by_id}
    day = unplanned(people, kw=kw, orders={name: told(swing) for name in kw if "-" in name})
    account = SHARING.settle(day)
    assert account.figures["h0"]["variance"] > 0
    assert imbalance(account) == approx(0, abs=1e-9)
    assert SHARING.settle(day) == account


def test_seventeen_real_homes_share_april_2017(shared):
    kw = defaultdict(lambda: defaultdict(list))
    with gzip.open(shared / "data/homes/homes.csv.gz", "rt") as lines:
        for time, member, load, pv in csv.reader(line for line in lines if line.startswith("2017-04")):
            kw[date.fromisoformat(time[:10])][member] += 4 * [float(load) - float(pv)]
    people = community(members=[{"id": f"b{n:02}"} for n in range(1, 18)], allocation={"rule": "shapley"})
    month = total(SHARING.settle(unplanned(people, on=on, kw=homes)) for on, homes in kw.items())
    assert month.costs["grid_bill"] == approx(1117.35, abs=0.005)
    assert sum(month.lines["b01"].values()) == approx(73.16, abs=0.01)


def test_netting_is_settled_without_importing_a_solver():
    script = """
import sys
from tests.markets.directrix.days import SHARING, MarketDay, facts
from tests.builders import community
people = community(members=[{"id": "ash", "assets": [{"kind": "pv"}]}, {"id": "birch"}])
SHARING.settle(MarketDay(facts(people, kw={"ash": -1, "ash-pv": -2, "birch": 2}), None))
print({"cvxpy", "highspy"} & sys.modules.keys())
"""
    root = Path(__file__).parents[3]
    assert subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True) == "set()\n"


def test_a_movement_that_is_only_rounding_does_not_take_the_whole_gain():
    assert divide_gain(8, np.array([1e-6, 0]), np.array([1.0, 3.0])) == approx([2, 6])
