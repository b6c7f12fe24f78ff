import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt.calendar import Month
from commonwatt.metering.energy import Quality
from commonwatt.metering.readings import readings
from commonwatt.operations.archive import Archive
from commonwatt.operations.energy.reader import EnergyReader
from commonwatt.operations.meter_report import soundness
from commonwatt.operations.month_end import preview
from commonwatt_adapters.statements.exports import export_readings
from tests.bench import Bench


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path, "2025-07-02 12:00")


def store(bench, meter, start, kwh):
    """Quarter-hours from `start`. NaN is no reading."""
    kwh = np.array(kwh, float)
    read = np.flatnonzero(~np.isnan(kwh))
    bench.ledger.store({meter: readings(bench.instant(start) + 900 * read, 900, np.rint(kwh[read] * 1e6), 0)})


def billed(bench, day, member="ash"):
    day = bench.settings.calendar.day_at(bench.instant(day))
    energy = next(Archive(bench.settings, bench.ledger).billed_facts([day])).energy.of([member])
    return energy.import_kwh[0], energy.quality[0]


def june(bench):
    return preview(Archive(bench.settings, bench.ledger), Month(2025, 6), bench.clock.now()).members


def test_a_short_gap_is_bridged_by_a_straight_line_also_across_midnight(bench):
    store(bench, "ash", "2025-06-03 23:30", [1, np.nan, np.nan, np.nan, 5])
    kwh, quality = billed(bench, "2025-06-04")
    assert kwh[:4].tolist() == [3, 4, 5, 0]
    assert quality[:4].tolist() == [Quality.ESTIMATED, Quality.ESTIMATED, Quality.MEASURED, Quality.MISSING]


def test_a_long_gap_is_like_the_last_days_of_its_type(bench):
    """Monday to Thursday have 1, 2, 3 and 4 kWh a slot, the weekend 9. Friday and Monday are gaps."""
    store(bench, "ash", "2025-06-02", np.repeat([1, 2, 3, 4, np.nan, 9, 9, np.nan, 7], 96))
    assert set(billed(bench, "2025-06-06")[0]) == set(billed(bench, "2025-06-09")[0]) == {2.5}


def test_only_the_unread_part_of_a_slot_is_estimated(bench):
    store(bench, "ash", "2025-06-04", [3, np.nan, 3])
    bench.meter("ash", "2025-06-04 00:15", import_kwh=0.5, minutes=5)
    assert billed(bench, "2025-06-04")[0][1] == 2.5


def test_a_silent_meter_is_estimated_for_as_long_as_a_neighbours_goes_on(bench):
    store(bench, "ash", "2025-06-02", [1] * 96 * 3)
    assert june(bench)["ash"].figures["estimated_slots"] == 0
    store(bench, "birch", "2025-06-01", [0] * (96 * 4 + 10))
    ash = june(bench)["ash"]
    assert (ash.figures["import_kwh"], ash.total) == (298, 298 * 30)
    assert ash.estimated_share == 10 / 298 and "estimated: 10." in ash.remarks[1]
    days = bench.settings.calendar.days_of(Month(2025, 6))[:5]
    found = soundness(Archive(bench.settings, bench.ledger), days, bench.instant("2025-06-05 02:30"))
    assert (found["ash"].is_silent, found["birch"].is_silent, found["ash"].missing_slots) == (True, False, 96)


def test_an_estimate_gives_way_to_a_reading_and_a_zero_is_a_reading(bench):
    store(bench, "ash", "2025-06-04", [4, np.nan, 4])
    assert june(bench)["ash"].total == 360
    store(bench, "ash", "2025-06-04 00:15", [0])
    assert (june(bench)["ash"].total, june(bench)["ash"].estimated_share) == (240, 0)


def test_a_spike_is_quarantined_and_estimated_until_its_owner_vouches_for_it(bench):
    store(bench, "ash", "2025-06-04", [0.5] * 40 + [400] + [0.5] * 55)
    ash = june(bench)["ash"]
    assert (ash.figures["import_kwh"], ash.figures["quarantined_slots"]) == (48, 1)
    assert np.isnan(bench.facts("2025-06-04").energy.kw("ash")[40])
    bench.restart("2025-07-02 12:00", members=[{"id": "ash", "meter_max_kw": 2000}])
    assert june(bench)["ash"].figures["import_kwh"] == 447.5


def test_great_power_is_believed_where_it_is_usual_or_rated(tmp_path):
    charger = {"kind": "ev", "capacity_kwh": 100, "charge_kw": 300}
    bench = Bench(tmp_path, "2025-07-02", members=[{"id": "ash"}, {"id": "birch", "assets": [charger]}])
    store(bench, "ash", "2025-06-04", [5] * 60 + [400] * 36)
    store(bench, "birch", "2025-06-04", [0.1] * 95 + [75])
    assert [bill.estimated_share for bill in june(bench).values()] == [0, 0]


def registers(bench, counts, **flags):
    times = bench.instant("2025-06-04") + 900 * np.arange(len(counts))
    bench.ledger.store({"ash": readings(times, 0, np.rint(np.array(counts) * 1e6), **flags)})
    kwh, quality = billed(bench, "2025-06-04")
    return kwh[: len(counts) - 1].tolist(), [Quality(each).label[0] for each in quality[: len(counts) - 1]]


@pytest.mark.parametrize(
    ("counts", "kwh", "marks"),
    [
        ([99_997, 99_999, 3, 5], [2, 4, 2], "mmm"),
        ([5_000, 5_002, 0.5, 2.5], [2, 2, 2], "mem"),
        ([5_000, 5_002, 81_000, 81_002], [2, 2, 2], "mem"),
    ],
    ids=["roll-over", "reset", "swap"],
)
def test_a_count_that_starts_again_loses_nothing_and_adds_nothing(bench, counts, kwh, marks):
    assert registers(bench, counts) == (kwh, list(marks))


def test_energy_up_to_a_register_of_uncertain_time_is_marked(bench):
    assert registers(bench, [10, 11, 12], estimated=np.array([False, True, False])) == ([1, 1], ["e", "m"])


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_the_export_is_what_is_billed_and_no_measurement_is_touched(tmp_path_factory, seed):
    random, bench = np.random.default_rng(seed), Bench(tmp_path_factory.mktemp("gaps"), "2025-11-02")
    given = {}
    for member in ("ash", "birch"):
        given[member] = kwh = random.uniform(0, 1, 96 * 9).round(3)
        for start in random.integers(0, len(kwh), 5):
            kwh[start : start + random.choice([1, 8, 9, 150])] = np.nan
        store(bench, member, "2025-10-22", kwh)
    bills = preview(Archive(bench.settings, bench.ledger), Month(2025, 10), bench.clock.now()).members
    for member, kwh in given.items():
        days, output = bench.settings.calendar.days_of(Month(2025, 10)), io.StringIO()
        export_readings(
            EnergyReader(bench.settings, bench.ledger).meter_days(member, days), days[0].zone, output
        )
        rows = list(csv.DictReader(output.getvalue().splitlines()))
        assert [float(r["import_kwh"]) for r in rows if r["quality"] == "measured"] == kwh[
            ~np.isnan(kwh)
        ].tolist()
        assert sum(float(row["import_kwh"]) for row in rows) == pytest.approx(
            bills[member].figures["import_kwh"]
        )


def test_a_fault_that_lasts_for_hours_is_told_by_the_weeks_before(bench):
    store(bench, "ash", "2025-06-02", [0.5] * 96 * 3)
    store(bench, "ash", "2025-06-05", [16_000] * 96)
    store(bench, "birch", "2025-06-02", [0.5] * 50 + [16_000] * 12 + [0.5] * 34)
    ash, birch = (bill.figures for bill in june(bench).values())
    assert (ash["quarantined_slots"], ash["import_kwh"], birch["quarantined_slots"]) == (96, 4 * 48, 12)


def test_a_new_tenant_is_not_estimated_from_the_one_before(tmp_path):
    members = [{"id": "ash", "left": "2025-06-10"}, {"id": "birch", "meter": "ash", "joined": "2025-06-11"}]
    bench = Bench(tmp_path, "2025-07-02", members=members)
    store(bench, "ash", "2025-06-02", np.repeat([9] * 9 + [np.nan, 1, 1, np.nan, 1], 96))
    assert not billed(bench, "2025-06-11", "birch")[0].any()
    assert set(billed(bench, "2025-06-14", "birch")[0]) == {1}


def test_the_days_of_a_later_month_are_no_basis_for_an_estimate(bench):
    """Or every reading in July would change the bill for June."""
    store(bench, "ash", "2025-06-29 23:45", [1])
    store(bench, "ash", "2025-07-01", [5] * 96 * 3)
    assert not billed(bench, "2025-06-30")[0].any()


def test_an_estimate_keeps_to_the_wall_clock_on_a_day_of_25_hours(bench):
    """Ash cooks at 18:00, which is slot 72 on other days."""
    cooking = np.arange(96) == 72
    store(bench, "ash", "2025-10-22", np.tile(cooking, 4))
    store(bench, "ash", "2025-10-27", cooking)
    assert np.flatnonzero(billed(bench, "2025-10-26")[0]).tolist() == [76]
