"""A home uses 10 kWh a day at 0.30, so June costs 90.00."""

import numpy as np
import pytest

from commonwatt.calendar import Month
from commonwatt.metering.readings import ABSENT, readings, without_repeats
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import settle_month
from commonwatt.operations.energy.leaps import leaps_of
from commonwatt.operations.energy.reader import EnergyReader
from commonwatt.rules import Rules
from tests.bench import Bench
from tests.meters import assert_same

JUNE, DAY = Month(2025, 6), 86400


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path, "2025-09-10 12:00", members=[{"id": "ash"}])


def store(bench, start, seconds, kwh, source="gateway", way=0):
    """Store the steps of a register, each of which lasts `seconds`."""
    seconds, mwh = np.broadcast_to(seconds, len(kwh)), np.rint(np.array(kwh) * 1e6).astype(np.int64)
    times = bench.instant(start) + np.append(0, seconds.cumsum())
    if source == "file":
        energy = [mwh, ABSENT][:: 1 - 2 * way]
        stored = readings(times[:-1], seconds, *energy, from_file=True, counted=True)
    else:
        stored = readings(times, 0, *[1_200_000_000 + np.append(0, mwh.cumsum()), ABSENT][:: 1 - 2 * way])
    bench.ledger.store({"ash": stored})
    return stored


def swapped(bench, seconds=DAY, leap=3000, start="2025-06-01", days=30, **how):
    kwh = np.full(days * DAY // seconds, 10 * seconds / DAY)
    kwh[(bench.instant("2025-06-15 12:00") - bench.instant(start)) // seconds] += leap
    return store(bench, start, seconds, kwh, **how)


def june(bench, rules=Rules.ACCOUNTABLE):
    archive = Archive(bench.settings.under(rules), bench.ledger)
    return settle_month(archive, JUNE, bench.clock.now()).members["ash"]


def leaps(bench):
    span = bench.instant("2025-01-01"), bench.instant("2025-09-01")
    return [
        each.step.mwh / 1e6 for each in leaps_of(bench.settings, bench.ledger, ["ash"], *span).get("ash", [])
    ]


@pytest.mark.parametrize(
    ("seconds", "leap", "source", "way"),
    [
        (DAY, 3000, "file", 0),
        (DAY, 3000, "gateway", 1),
        (DAY, 150, "file", 1),
        (DAY, 30_000, "gateway", 0),
        (3600, 60, "file", 0),
        (900, 15, "gateway", 0),
        (900, 90, "gateway", 1),
        (900, 3000, "gateway", 0),
        (5 * DAY, 400, "gateway", 0),
    ],
)
def test_a_leap_is_estimated_and_told(bench, seconds, leap, source, way):
    swapped(bench, seconds, leap, source=source, way=way)
    bill = june(bench)
    assert bill.total == [9000, -1500][way]
    assert bill.figures["quarantined_slots"] == bill.figures["estimated_slots"] == seconds // 900
    assert any("too high to be believed" in remark for remark in bill.remarks)
    assert leaps(bench) == [pytest.approx(leap + 10 * seconds / DAY)]


def test_a_leap_between_counts_that_are_seconds_apart_is_told(bench):
    swapped(bench, 20, 12, "2025-06-14", days=3)
    assert (june(bench).total, june(bench).figures["quarantined_slots"]) == (900, 1)


@pytest.mark.parametrize(("source", "days"), [("gateway", [31, 30, 31]), ("file", [61])])
def test_a_leap_between_counts_that_are_months_apart_is_estimated(bench, source, days):
    kwh = 10.0 * np.array([28, 31, 30, *days])
    kwh[min(4, len(kwh) - 1)] += 3000
    store(bench, "2025-01-31 23:00", DAY * np.array([28, 31, 30, *days]), kwh, source)
    assert june(bench).total == pytest.approx(9000, abs=13)


def test_the_first_rules_bill_a_leap_as_released(bench):
    swapped(bench, source="file")
    assert (june(bench, Rules.FIRST).total, june(bench, Rules.FIRST).remarks) == (99000, ())


def test_two_leaps_do_not_excuse_each_other_even_at_the_ends_of_the_history(bench):
    store(bench, "2025-06-01", DAY, [900] + [10] * 28 + [700])
    assert (june(bench).total, leaps(bench)) == (9000, [900, 700])


def test_a_leap_across_midnight_is_on_neither_day(bench):
    store(bench, "2025-06-09 23:05", 3600, [0.4] * 120 + [200] + [0.4] * 48)
    assert june(bench).figures["import_kwh"] == pytest.approx(169 * 0.4)


def test_a_leap_is_no_basis_for_the_estimate_of_another_gap(bench):
    stored = swapped(bench, source="file", days=20)
    bench.ledger.store({"ash": readings(bench.instant("2025-06-23"), 8 * DAY, 80_000_000, from_file=True)})
    assert len(stored) == 20 and june(bench).total == 9000


@pytest.mark.parametrize(
    ("seconds", "kwh", "way"),
    [
        pytest.param(DAY, [10] * 20 + [100] + [10] * 9, 0, id="a car's first charge"),
        pytest.param(900, [0.1] * 900 + [5.6] * 12 + [0.1] * 90, 0, id="a wallbox of 22 kW"),
        pytest.param(DAY, [10] * 20 + [160] * 10, 0, id="electric heating"),
        pytest.param(DAY, [1] * 29 + [40], 0, id="the return from a holiday"),
        pytest.param(30 * DAY, [2, 2, 2, 1500], 0, id="an empty flat that is let"),
        pytest.param(DAY, [0] * 10 + [0.3] * 10 + [90, 2], 1, id="the first sunny day"),
        pytest.param(DAY, [30] * 9 + [0] * 20 + [630], 0, id="a daily count that catches up"),
        pytest.param(900, [0.1] * 500 + [0] * 800 + [80] + [0.1] * 99, 0, id="a spike that catches up"),
        pytest.param(
            900, [0.1] * 500 + [0] * 2000 + [200] + [0.1] * 99, 0, id="a steep count that catches up"
        ),
        pytest.param(DAY, [2, 3, 300], 0, id="a young meter"),
        pytest.param(DAY, [3000], 0, id="no history"),
        pytest.param(900, ([1] * 64 + [40] * 32) * 5, 0, id="a works"),
    ],
)
def test_real_use_is_no_leap(bench, seconds, kwh, way):
    store(bench, "2025-03-03" if seconds > DAY else "2025-06-01", seconds, kwh, way=way)
    figures = june(bench).figures
    expected = kwh[-1] if seconds > DAY else sum(kwh)
    assert figures[["import_kwh", "export_kwh"][way]] == pytest.approx(expected, rel=0.002)
    assert "quarantined_slots" not in figures and leaps(bench) == []


def test_a_count_that_stood_still_for_months_may_catch_up(bench):
    store(bench, "2025-02-01", DAY, [40] * 30 + [0] * 100 + [4040, 40])
    assert leaps(bench) == []


def test_configured_panels_explain_their_first_day(bench):
    store(bench, "2025-06-01", DAY, [0.1] * 20 + [400, 5], way=1)
    assert leaps(bench) == [400]
    bench.restart("2025-09-10", members=[{"id": "ash", "assets": [{"kind": "pv", "peak_kw": 60}]}])
    assert leaps(bench) == []


@pytest.mark.parametrize(("seconds", "kw"), [(DAY, 130), (900, 13_000)])
def test_meter_max_kw_alone_decides(bench, seconds, kw):
    swapped(bench, seconds)
    for most, total in ((kw, 99000), (kw / 2, 9000)):
        bench.restart("2025-09-10", members=[{"id": "ash", "meter_max_kw": most}])
        assert june(bench).total == total


@pytest.mark.parametrize("source", ["file", "gateway"])
@pytest.mark.parametrize(("kwh", "total"), [([3010], 99000), ([2000, 1010], 99000), ([20], 9300)])
def test_imported_intervals_overrule_the_judgement(bench, source, kwh, total):
    known = swapped(bench, source=source)
    starts = bench.instant("2025-06-15") + DAY // len(kwh) * np.arange(len(kwh))
    stated = readings(starts, DAY // len(kwh), np.array(kwh) * 10**6, from_file=True)
    bench.ledger.store({"ash": without_repeats(known, stated)})
    assert (june(bench).total, june(bench).remarks, leaps(bench)) == (total, (), [])


def test_the_same_file_of_registers_again_vouches_for_nothing(bench):
    offered = swapped(bench, source="file")
    bench.ledger.tidy(bench.instant("2025-09-01"), 0)
    assert len(without_repeats(bench.ledger.readings(["ash"], 0, 2**40)["ash"], offered)) == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_random_leap_is_left_out_alike_for_all_meters_and_for_one(bench, seed):
    random, seconds = np.random.default_rng(seed), [600, 3600, 7777, DAY][seed]
    kwh = random.uniform(0, 20, 12 * DAY // seconds) * seconds / DAY
    leapt = kwh.copy()
    leapt[random.integers(len(kwh) // 2, len(kwh) - 2)] += random.uniform(150, 5000)
    store(
        bench, "2025-06-01 00:00:07", seconds, leapt, ["gateway", "file"][seed % 2], int(random.integers(2))
    )
    days = bench.settings.calendar.days_of(JUNE)[:13]
    together = list(EnergyReader(bench.settings, bench.ledger).read(days, estimate=True))
    for found, (_, alone) in zip(
        together, EnergyReader(bench.settings, bench.ledger).meter_days("ash", days), strict=True
    ):
        assert_same(found.energy, alone)
    billed = sum((each.energy.import_kwh + each.energy.export_kwh).sum() for each in together)
    assert billed == pytest.approx(kwh.sum(), abs=20 * max(seconds, 1800) / DAY)
