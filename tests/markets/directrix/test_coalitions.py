import numpy as np
import pytest
from pytest import approx

from commonwatt.calendar import Month
from commonwatt.days.realised import realised_day
from commonwatt.executor import run_serially
from commonwatt.markets.directrix.billing import settle_by_rules
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import settle_month
from commonwatt.rules import Rules
from commonwatt.settlement.coalitions import Leg, solve_chunk
from tests.bench import Bench
from tests.markets.directrix.days import BATTERY, SHARING, imbalance
from tests.markets.directrix.streets import street
from tests.settlement.allocation.definitions import RULES


class Noting:
    def __init__(self):
        self.legs = []

    def __call__(self, work, chunks):
        self.legs += [leg for chunk in chunks for leg in chunk]
        return run_serially(work, chunks)


def shares(account):
    return {member: lines["energy"] for member, lines in account.lines.items()}


def test_five_rules_solve_no_coalition_twice_and_agree_with_settling(monkeypatch):
    monkeypatch.setattr("commonwatt.settlement.coalitions.WORTH_WORKERS", 0)
    day, executor = street(12, batteries=4, groups=3), Noting()
    accounts = settle_by_rules(day, RULES, executor)
    solved = [
        frozenset(member.id for member, present in zip(leg.case.members, row, strict=True) if present)
        for leg in executor.legs
        for row in leg.coalitions
    ]
    assert len(set(solved)) == len(solved) > 150
    assert [imbalance(account) for account in accounts.values()] == approx([0] * 5, abs=1e-9)
    assert shares(accounts["owen"]) == approx(shares(SHARING.settle(day)), abs=1e-6)


@pytest.mark.parametrize(
    ("size", "batteries", "days", "spread_out"),
    [(17, 17, 1, False), (17, 17, 30, True), (200, 200, 1, True), (200, 0, 30, False)],
)
def test_workers_get_only_work_that_is_worth_starting_them(size, batteries, days, spread_out):
    executor = Noting()
    SHARING.begin_settling(street(size, batteries), executor, days)
    assert bool(executor.legs) == spread_out


@pytest.mark.parametrize("batteries", [0, 3])
def test_sampled_shares_do_not_depend_on_the_order_in_which_members_are_listed(batteries):
    order = np.random.default_rng(0).permutation(30).tolist()
    listed, shuffled = (SHARING.settle(street(30, batteries, order=each)) for each in (None, order))
    assert listed.figures["h000"]["variance"] > 0
    assert shares(listed) == shares(shuffled)


def test_charges_add_up_to_the_bill_even_if_a_batterys_twin_is_absent():
    case = realised_day(street(12, batteries=8).facts)  # The first and the last battery are alike.
    (solved,) = solve_chunk([Leg(case, np.array([np.arange(12) != 7]), np.array([True]))])
    assert len(solved.charges) == 11
    assert solved.charges.sum() == approx(solved.cost, abs=1e-6)


def test_a_cost_alone_is_what_the_member_pays_in_a_community_of_one():
    among_many, only = (SHARING.settle(street(12, 10, order=order)) for order in (None, [9]))
    assert among_many.figures["h009"]["cost_alone"] == approx(shares(only)["h009"], abs=1e-6)


def test_a_month_hands_out_all_its_days_before_it_waits_for_one(tmp_path, monkeypatch):
    monkeypatch.setattr("commonwatt.settlement.coalitions.WORTH_WORKERS", 0)
    members = [{"id": "ash", "assets": [BATTERY]}, {"id": "birch"}]
    bench, events = Bench(tmp_path, "2025-06-03 23:00", members=members), []
    for day in (1, 2, 3):
        for meter in ("ash", "ash-battery", "birch"):
            bench.meter(meter, f"2025-06-0{day} 12:00", import_kwh=day / 4, minutes=60)

    def executor(work, chunks):
        events.append("handed out")
        return (events.append("awaited") or work(chunk) for chunk in chunks)

    settings = bench.settings.under(Rules.FIRST)  # These take solves even for a battery without orders.
    spread_out, here = (
        settle_month(Archive(settings, bench.ledger, each), Month.parse("2025-06"), bench.clock.now())
        for each in (executor, run_serially)
    )
    assert events == ["handed out"] * 3 + ["awaited"] * 3
    assert spread_out == here
