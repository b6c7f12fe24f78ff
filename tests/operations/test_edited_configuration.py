"""Edits to the configuration between one month and the next, or in the middle of one."""

from itertools import permutations
from random import Random

import pytest

from commonwatt.calendar import Month
from commonwatt.metering.readings import readings
from commonwatt.operations.archive import Archive
from commonwatt.operations.caveats import caveats
from commonwatt.operations.closed_months import closed_month
from commonwatt.operations.corrections import corrections
from commonwatt.operations.month_end import close_month, preview, recomputed
from commonwatt.operations.records import MonthClosed
from commonwatt.schema import Refused
from tests.bench import Bench

MAY, JUNE, JULY, AUGUST = (Month(2025, number) for number in (5, 6, 7, 8))
ASH, LATER = [{"id": "ash"}], "2025-09-10 12:00"
ZONES = ["Europe/Vienna", "UTC", "America/Los_Angeles", "Asia/Kathmandu", "Pacific/Kiritimati", "Etc/GMT+12"]


def identity(zone="Europe/Vienna", currency="EUR", **more):
    return {"id": "elm", "timezone": zone, "currency": currency, **more}


def archive(bench):
    return Archive(bench.settings, bench.ledger)


def close(bench, month):
    return close_month(archive(bench), month, bench.clock.now(), by_hand=True)


def said_about(bench, month):
    found = caveats(archive(bench), preview(archive(bench), month, bench.clock.now()))
    return " ".join(each.text for each in found)


def draw(bench, meter, start, hours, kw=1):
    """As a file gives it, by the hour."""
    starts = [bench.instant(start) + 3600 * hour for hour in range(hours)]
    bench.ledger.store({meter: readings(starts, 3600, round(kw * 1e6), 0, from_file=True)})


@pytest.mark.parametrize("seed", range(6))
def test_every_hour_is_billed_once_whatever_the_zones_and_the_order_of_closing(tmp_path, seed):
    random, bench = Random(seed), Bench(tmp_path, LATER, members=ASH)
    draw(bench, "ash", "2025-05-25 00:00", hours := 24 * 45)
    statements = []
    for month in list(permutations([MAY, JUNE, JULY]))[seed]:
        bench.restart(LATER, members=ASH, community=identity(random.choice(ZONES)))
        statements.append(close(bench, month))
    assert sum(each.members["ash"].figures["import_kwh"] for each in statements) == hours
    assert sum(each.billed for each in statements) == pytest.approx(30 * hours, abs=1)
    june = closed_month(bench.ledger, bench.settings, JUNE).statement
    assert not june.members["ash"].figures["missing_slots"]
    for record in bench.records(MonthClosed):
        assert recomputed(archive(bench), record).members == record.statement.members


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
@pytest.mark.parametrize("late", ["2025-06-30 23:00", "2025-07-01 00:00"])
def test_a_late_reading_beside_the_moved_midnight_corrects_one_month(tmp_path, zone, late):
    bench = Bench(tmp_path, LATER, members=ASH)
    draw(bench, "ash", "2025-06-26 00:00", 264)
    close(bench, JUNE)
    bench.restart(LATER, members=ASH, community=identity(zone))
    assert close(bench, JULY).members["ash"].figures["import_kwh"] == 144
    bench.restart(LATER, members=ASH)
    draw(bench, "ash", late, 1, kw=2)
    added = [
        corrections(archive(bench), month, bench.clock.now())["ash"] for month in bench.records(MonthClosed)
    ]
    assert added == ([30, 0] if late < "2025-07" else [0, 30])


def test_a_month_is_not_closed_in_a_zone_that_would_lose_its_coupons(tmp_path):
    coupons = {"mechanism": {"kind": "coupon"}, "members": [{"id": "ash", "joined": "2025-06-30"}]}
    bench = Bench(tmp_path, "2025-06-29 17:00", **coupons)
    bench.tick("2025-06-29 17:00")
    draw(bench, "ash", "2025-06-30 00:00", 24)
    bench.restart(LATER, **coupons, community=identity("UTC"))
    with pytest.raises(
        Refused, match=r"community\.timezone is UTC, but 1 day of 2025-06 had plans in another"
    ):
        close(bench, JUNE)
    bench.restart(LATER, **coupons)
    assert close(bench, JUNE).members["ash"].figures["import_kwh"] == 24


def test_a_correction_in_an_earlier_currency_is_refused_by_name_and_then_converted_once(tmp_path):
    bench = Bench(tmp_path, LATER, members=ASH)
    draw(bench, "ash", "2025-06-30 00:00", 24 * 34)
    close(bench, JUNE)
    draw(bench, "ash", "2025-06-30 12:00", 1, kw=11)
    bench.restart(LATER, members=ASH, community=identity(currency="JPY"))
    with pytest.raises(Refused, match=r"community\.currency is JPY.* 2025-06 .* in EUR \(ash 3\.00\)"):
        close(bench, JULY)

    bench.restart(LATER, members=ASH, community=identity(currency="JPY", exchange_rates={"EUR": 160.5}))
    bill = close(bench, JULY).members["ash"]
    assert (
        bill.corrections == {"2025-06": 482} and "is 3.00 EUR, at 160.5 JPY for one EUR" in bill.remarks[-1]
    )
    assert recomputed(archive(bench), closed_month(bench.ledger, bench.settings, JULY)).members["ash"] == bill

    # Another rate applies only to what comes later still.
    bench.restart(LATER, members=ASH, community=identity(currency="JPY", exchange_rates={"EUR": 100}))
    draw(bench, "ash", "2025-06-30 13:00", 1, kw=2)
    assert close(bench, AUGUST).members["ash"].corrections == {"2025-06": 30}


def test_a_new_currency_needs_no_rate_while_nothing_is_owed_in_the_old(tmp_path):
    bench = Bench(tmp_path, LATER, members=ASH)
    draw(bench, "ash", "2025-06-30 00:00", 48)
    close(bench, JUNE)
    bench.restart(LATER, members=ASH, community=identity(currency="CHF"))
    assert (close(bench, JULY).currency, said_about(bench, JULY)) == ("CHF", "")


def running(folder, members):
    """The service has billed flat-1 on the 10th of June, and the month then passes."""
    bench = Bench(folder, "2025-06-10 12:00", members=members)
    draw(bench, "flat-1", "2025-06-10 00:00", 12)
    bench.tick("2025-06-10 12:00")
    draw(bench, "flat-1", "2025-06-10 12:00", 24 * 21 - 12)
    return bench


def stays_open(bench, **settings):
    bench.restart("2025-07-05 00:00", **settings)
    bench.tick("2025-07-05 00:30")
    return not bench.records(MonthClosed)


def test_the_service_closes_no_month_that_was_run_in_another_currency(tmp_path):
    bench = running(tmp_path, members := [{"id": "flat-1"}])
    assert stays_open(bench, members=members, community=identity(currency="CHF"))
    assert "community.currency is CHF, but 2025-06 was run in EUR" in said_about(bench, JUNE)


OLD, NEW = {"id": "ash", "meter": "flat-1"}, {"id": "birch", "meter": "flat-1", "joined": "2025-06-21"}


@pytest.mark.parametrize(
    ("edited", "is_unbilled"),
    [([NEW], True), ([NEW | {"id": "ash"}], True), ([NEW | {"joined": None}], False)],
    ids=["another id", "the same id", "no date"],
)
def test_a_tenant_who_was_written_over_keeps_the_month_open(tmp_path, edited, is_unbilled):
    bench = running(tmp_path, [OLD])
    assert stays_open(bench, members=edited)
    said = said_about(bench, JUNE)
    assert "no longer has the days of 2025-06 that were being billed to ash" in said
    assert ("flat-1 (264.0 kWh from 2025-06-10 to 2025-06-20)" in said) == is_unbilled


@pytest.mark.parametrize("left", ["2025-06-20", "2025-06-18"])
def test_a_tenant_who_was_given_a_last_day_does_not_and_a_vacancy_is_told(tmp_path, left):
    bench = running(tmp_path, [OLD])
    assert not stays_open(bench, members=[OLD | {"left": left}, NEW])
    assert ("48.0 kWh from 2025-06-19 to 2025-06-20" in said_about(bench, JUNE)) == (left == "2025-06-18")


@pytest.mark.parametrize(("joined", "is_told"), [("2025-06-21", True), (None, True), ("2025-06-01", False)])
def test_a_tenant_of_the_last_closed_month_is_missed_with_no_service_too(tmp_path, joined, is_told):
    bench = Bench(tmp_path, LATER, members=[OLD])
    draw(bench, "flat-1", "2025-05-31 00:00", 24 * 31)
    close(bench, MAY)
    bench.restart(LATER, members=[NEW | {"joined": joined}])
    assert ("being billed to ash" in said_about(bench, JUNE)) == is_told
