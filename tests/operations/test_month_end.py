from unittest.mock import Mock

import pytest

from commonwatt.calendar import Month
from commonwatt.operations import bookkeeping
from commonwatt.operations.archive import Archive
from commonwatt.operations.month_end import close_month
from commonwatt.operations.records import Learned, MonthClosed, MonthCorrected
from commonwatt.schema import Refused
from tests.bench import Bench


@pytest.fixture
def bench(tmp_path):
    """Birch's 4 kWh cover a part of ash's 10. Alone they would pay 3.00 and -0.20; together, 1.80."""
    bench = Bench(tmp_path, "2025-06-30 12:00")
    bench.meter("ash", "2025-06-30 11:00", import_kwh=10)
    bench.meter("birch", "2025-06-30 11:00", export_kwh=4)
    return bench


def billed(bench):
    statements = (closed.statement for closed in bench.records(MonthClosed))
    return {s.month: {member: bill.total for member, bill in s.members.items()} for s in statements}


def test_a_month_closes_by_itself_once_late_readings_have_had_their_time(bench):
    bench.tick("2025-07-03 23:45")
    assert billed(bench) == {}
    bench.run("2025-07-04 00:00", "2025-07-04 00:30")
    assert billed(bench) == {"2025-06": {"ash": 250, "birch": -70}}
    assert bench.records(MonthClosed)[0].statement.costs["grid_bill"] == 180


def test_after_downtime_the_brokers_backlog_arrives_before_the_month_closes(bench):
    bench.restart("2025-07-10 12:00")
    bench.tick("2025-07-10 12:00")
    bench.meter("ash", "2025-06-30 23:45", import_kwh=1)
    bench.meter("ash", "2025-07-01 00:00", import_kwh=1)
    bench.tick("2025-07-10 12:15")
    assert billed(bench) == {"2025-06": {"ash": 280, "birch": -70}}


def test_late_data_is_a_correction_on_the_terms_that_were_applied(bench):
    bench.tick("2025-07-04 00:00")
    bench.restart("2025-07-05 00:00", tariff={"import_price": 9.99}, members=[{"id": "ash"}, {"id": "cedar"}])
    bench.meter("ash", "2025-06-02 00:00", import_kwh=2)
    bench.run("2025-07-05 00:00", "2025-07-05 00:15")
    bench.meter("ash", "2025-06-02 00:00", import_kwh=2)
    bench.tick("2025-07-05 00:30")
    assert billed(bench) == {"2025-06": {"ash": 250, "birch": -70}}
    assert [each.corrections for each in bench.records(MonthCorrected)] == [{"ash": 60, "birch": 0}]


def test_a_late_reading_has_its_day_settled_again(bench):
    bench.tick("2025-07-01 01:00")
    bench.meter("ash", "2025-06-30 11:00", import_kwh=11)
    assert bench.totals("2025-06") == {"ash": 280, "birch": -70}


def test_a_late_reading_that_changes_only_the_export_has_its_day_settled_again(bench):
    bench.tick("2025-07-01 01:00")
    bench.meter("birch", "2025-06-30 11:00", export_kwh=6)
    assert bench.totals("2025-06") == {"ash": 300 - 75, "birch": -30 - 75}


def test_a_member_is_billed_only_from_joining_to_leaving(tmp_path):
    members = [
        {"id": "ash", "joined": "2025-06-10", "left": "2025-06-11"},
        {"id": "birch", "left": "2025-05-31"},
    ]
    bench = Bench(tmp_path, "2025-07-01 00:00", members=members)
    for day in (9, 10, 11, 12):
        bench.meter("ash", f"2025-06-{day:02} 00:00", import_kwh=1)
    assert bench.totals("2025-06") == {"ash": 60}


def test_a_month_cannot_be_closed_until_its_last_second_is_over(bench):
    bench.clock.instant = bench.instant("2025-06-30 23:59:59")
    with pytest.raises(Refused, match="not over until 2025-07-01T00:00:00"):
        close_month(Archive(bench.settings, bench.ledger), Month(2025, 6), bench.clock.now())


def test_a_month_without_readings_stays_open_until_some_come(tmp_path):
    bench = Bench(tmp_path, "2025-06-30 12:00")
    bench.tick("2025-07-05 00:00")
    assert billed(bench) == {}
    bench.meter("ash", "2025-06-30 11:00", import_kwh=10)
    bench.tick("2025-07-05 00:15")
    assert billed(bench) == {"2025-06": {"ash": 300, "birch": 0}}


def test_history_from_before_the_first_start_is_never_closed_unasked(bench):
    bench.meter("ash", "2025-04-10 11:00", import_kwh=10)
    bench.tick("2025-07-05 00:00")
    assert list(billed(bench)) == ["2025-06"]


@pytest.fixture
def coupons(tmp_path):
    bench = Bench(tmp_path, "2025-06-30 12:00", mechanism={"kind": "coupon"})
    bench.meter("ash", "2025-06-30 11:00", import_kwh=10)
    bench.tick("2025-06-30 12:00")
    return bench


def test_a_month_that_was_closed_by_hand_is_learned_from_once(coupons, monkeypatch):
    close_month(Archive(coupons.settings, coupons.ledger), Month(2025, 6), coupons.instant("2025-07-01"))
    coupons.tick("2025-07-01 00:15")
    assert len(coupons.records(Learned)) == 1
    monkeypatch.setattr(bookkeeping, "learn_from", Mock(side_effect=AssertionError))
    coupons.restart("2025-07-01 00:30", mechanism={"kind": "coupon"})
    coupons.tick("2025-07-01 00:30")


def test_a_fault_in_learning_delays_no_bill_and_loses_no_lesson(coupons, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(bookkeeping, "learn_from", Mock(side_effect=ZeroDivisionError))
        coupons.clock.instant = coupons.instant("2025-07-04 00:00")
        coupons.daemon.tick()
    assert (list(billed(coupons)), coupons.records(Learned), coupons.daemon.failures) == (["2025-06"], [], 1)
    coupons.clock.instant += 900
    coupons.daemon.tick()
    assert len(coupons.records(Learned)) == 1


def test_a_month_is_left_open_while_it_has_readings_that_no_bill_would_have(bench):
    bench.restart("2025-07-01 00:00", members=[{"id": "ash"}, {"id": "birch", "meter": "new"}])
    bench.tick("2025-07-05 00:00")
    with pytest.raises(Refused, match="on no bill: birch"):
        close_month(Archive(bench.settings, bench.ledger), Month(2025, 6), bench.clock.now())
    close_month(Archive(bench.settings, bench.ledger), Month(2025, 6), bench.clock.now(), by_hand=True)
    assert billed(bench) == {"2025-06": {"ash": 300, "birch": 0}}


def test_two_months_that_are_closed_at_once_carry_a_correction_only_once(bench):
    archive, now = Archive(bench.settings, bench.ledger), bench.instant("2025-09-05")
    close_month(archive, Month(2025, 6), now)
    bench.clock.instant, others = now, [Month(2025, 8)]
    bench.meter("ash", "2025-06-30 11:00", import_kwh=12)
    for month in (7, 8):
        bench.meter("birch", f"2025-{month:02}-10 00:00", import_kwh=1)

    def meanwhile(days):
        while others:
            close_month(archive, others.pop(), now)
        return days

    close_month(archive, Month(2025, 7), now, meanwhile)
    assert {month: bills["ash"] for month, bills in billed(bench).items()} == {
        "2025-06": 250,
        "2025-07": 0,
        "2025-08": 60,
    }
