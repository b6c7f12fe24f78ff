from typing import get_args

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from commonwatt.calendar import Month
from commonwatt.community.community import Rule
from commonwatt.markets.market import MarketDay, Planned
from commonwatt.markets.shared_storage import SharedStorageMarket
from commonwatt.markets.shared_storage.billing import DISPATCHER, DIVIDED, SAVING_OF
from commonwatt.rules import Rules
from commonwatt.settlement.accounts import Account, total
from commonwatt.settlement.statement import draw_up
from tests.builders import community, facts
from tests.markets.directrix.days import BATTERY, TODAY, between, outlook, told

FOUR = [{"id": "a", "group": "west"}, {"id": "b", "group": "west"}, {"id": "c", "group": "east"}, {"id": "d"}]


def published(market, people, buy, sell):
    case = market.case_for(outlook(people))
    prices = {"buy_price": np.full(96, buy), "sell_price": np.full(96, sell)}
    return Planned(case, market.fallback(case, "a test").model_copy(update=prices))


def statement(people, *days, prices=(0.30, 0.05), returned=0.5, orders=None):
    """Each day is its metered power. With no `prices`, none was planned."""
    market = SharedStorageMarket(returned_share=returned)
    planned = published(market, people, *prices) if prices else None
    month = total(market.settle(MarketDay(facts(people, kw=kw, orders=orders or {}), planned)) for kw in days)
    return draw_up(Month.of(TODAY), people.currency, market.close(month), has_margin=market.has_margin)


def totals(month):
    return {name: bill.total for name, bill in month.members.items()}


def test_the_dispatcher_keeps_half_of_its_margin():
    """24 kWh pass from birch to ash, which saves 6.00. Each saves 3.00, and pays 1.50 of that."""
    month = statement(community(), {"ash": 2, "birch": -1})
    assert month.costs == {"grid_bill": 720, "dispatcher_fee": 300} and month.balanced
    assert totals(month) == {"ash": 1440 - 150, "birch": -120 - 150}


def test_the_fee_stops_at_the_saving():
    month = statement(community(), {"ash": 2, "birch": -1}, prices=(0.9, 0.05), returned=0)
    assert month.costs["dispatcher_fee"] == 600 and totals(month) == {"ash": 1440, "birch": -120}


def test_members_keep_the_returned_share_however_high_the_prices():
    assert statement(community(), {"ash": 2, "birch": -1}, prices=(0.9, 0.05)).costs["dispatcher_fee"] == 300


def test_a_month_that_was_never_planned_has_no_fee():
    month = statement(community(), {"ash": 2, "birch": -1}, prices=None)
    assert month.costs["dispatcher_fee"] == 0 and totals(month) == {"ash": 1140, "birch": -420}


def test_a_dispatchers_loss_is_not_billed():
    assert statement(community(), {"ash": 2, "birch": 1}, prices=(0.2, 0.05)).costs["dispatcher_fee"] == 0


def test_what_a_group_nets_among_itself_bears_no_fee():
    month = statement(community(members=FOUR), {"a": 1, "b": -1, "c": 0, "d": 1}, prices=(0.36, 0.05))
    assert month.costs["dispatcher_fee"] == 0 and month.members["d"].total == 720


def test_an_operator_without_demand_sees_its_income_and_is_paid_its_share():
    """The battery moves 4 kWh from 0.05 to 0.30, which takes both members."""
    store = {"id": "store", "group": "dale", "kwh_per_day": 0, "assets": [BATTERY]}
    people, kw = (
        community(members=[{"id": "ash", "group": "dale"}, store]),
        between(10, 11, 4) - between(20, 21, 4),
    )
    month = statement(
        people, {"ash": -kw, "store": kw, "store-battery": kw}, orders={"store-battery": told(kw)}
    )
    assert month.members["store"].storage_income == 100 and month.members["ash"].storage_income is None
    assert totals(month) == {"ash": 50, "store": -50}
    assert statement(people, {"ash": -kw, "store": kw}).members["store"].storage_income == 100


def test_under_the_first_rules_an_imbalance_comes_out_of_the_savings_before_the_fee_does():
    """Birch's idle battery could have kept 4 kWh, worth 1.00. Cedar, who shares nothing, pays none of it."""
    people = community(members=[{"id": "ash"}, {"id": "birch", "assets": [BATTERY]}, {"id": "cedar"}])
    ash = between(0, 1, 8) + between(20, 21, 4)
    kw = {"ash": ash, "birch": between(0, 1, -12), "birch-battery": 0, "cedar": between(22, 23, 0.0)}
    month = statement(people.under(Rules.FIRST), kw)
    assert sum(bill.lines["imbalance"] for bill in month.members.values()) == 100
    assert month.costs["dispatcher_fee"] == 100 and month.members["cedar"].total == 0
    assert all(bill.total <= bill.cost_alone for bill in month.members.values())


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(get_args(Rule)), st.floats(0.05, 0.6), st.floats(0, 1))
def test_the_books_balance_and_no_fee_is_above_a_saving(seed, rule, buy, returned):
    random, people = np.random.default_rng(seed), community(members=FOUR, allocation={"rule": rule})
    days = [{m["id"]: np.repeat(random.normal(0.5, 2, 8), 12) for m in FOUR} for _ in range(2)]
    month, free = (statement(people, *days, prices=p, returned=returned) for p in ((buy, 0.05), None))
    fees = {name: bill.lines["dispatcher_fee"] for name, bill in month.members.items()}
    assert month.balanced and sum(fees.values()) == month.costs["dispatcher_fee"]
    assert totals(month) == {name: paid + fees[name] for name, paid in totals(free).items()}
    for group in ("ab", "c", "d"):
        net = np.array([sum(day[m] for m in group) for day in days]) / 4
        saving = 100 * (net * np.where(net > 0, 0.3, 0.05)).sum() - sum(totals(free)[m] for m in group)
        assert 0 <= sum(fees[m] for m in group) <= max(saving, 0) + 2 * len(group)


def test_the_fee_takes_only_what_the_imbalance_has_left_of_the_savings():
    """At best 12 kWh are shared, which saves 3.00. The idle battery loses 1.00 of that."""
    people = community(members=[{"id": "ash"}, {"id": "birch", "assets": [BATTERY]}])
    kw = {"ash": between(0, 1, 8) + between(20, 21, 4), "birch": between(0, 1, -12), "birch-battery": 0}
    month = statement(people, kw, prices=(0.9, 0.05), returned=0)
    assert month.costs["dispatcher_fee"] == 200 and totals(month) == {"ash": 360, "birch": -60}


def test_an_imbalance_that_leaves_someone_worse_off_than_alone_comes_out_of_the_fee():
    """Ash is 1.00 above the cost alone. Birch saved 4.00, so half of that is due, and 1.00 of it is Ash's."""
    month = Account(
        lines={"ash": {"energy": 1.0, "imbalance": 3.0}, "birch": {"energy": 1.0, "imbalance": 0.0}},
        figures={"ash": {"cost_alone": 3.0}, "birch": {"cost_alone": 5.0}},
        tallies={
            SAVING_OF + "ash": {"ash": -1.0},
            SAVING_OF + "birch": {"birch": 4.0},
            DISPATCHER: {"margin": 8.0, "claim": 4.0},
            DIVIDED: {"days": 1.0},
        },
    )
    closed = SharedStorageMarket().close(month)
    assert closed.lines["ash"] == approx({"energy": 1, "imbalance": 2, "dispatcher_fee": 0})
    assert closed.lines["birch"] == approx({"energy": 1, "imbalance": 1, "dispatcher_fee": 1})
    assert closed.costs == approx({"dispatcher_fee": 1})


def test_someone_who_changes_group_pays_the_fee_on_their_saving_only_once():
    """Cedar supplies the others. Birch saves 3.00 on a day in each group, and Ash 3.00 on the first."""
    market, days = SharedStorageMarket(returned_share=0), []
    for group, ash in (("west", 1), ("east", 0)):
        people = community(
            members=[{"id": "ash", "group": "west"}, {"id": "birch", "group": group}, {"id": "cedar"}]
        )
        day = facts(people, kw={"ash": ash, "birch": 1, "cedar": -1 - ash})
        days.append(market.settle(MarketDay(day, published(market, people, 0.9, 0.05))))
    fees = {name: lines["dispatcher_fee"] for name, lines in market.close(total(days)).lines.items()}
    assert fees == approx({"ash": 3, "birch": 6, "cedar": 9})
