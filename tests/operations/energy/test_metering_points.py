from datetime import date

import numpy as np
import pytest

from commonwatt.calendar import Month
from commonwatt.metering.energy import Quality
from commonwatt.metering.readings import readings
from commonwatt.operations.archive import Archive
from commonwatt.operations.caveats import caveats
from commonwatt.operations.closed_months import closed_month
from commonwatt.operations.corrections import about_added_meters, corrections
from commonwatt.operations.energy.reader import EnergyReader
from commonwatt.operations.month_end import close_month, preview
from commonwatt.operations.records import Held
from commonwatt.operations.silence import silent_meters
from commonwatt.rules import Rules
from tests.bench import Bench
from tests.builders import community
from tests.meters import store_all_kinds

ASH = {"id": "ash", "metering_points": ["house", "roof"]}
BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "meter": "cellar"}
SHOP_PASSES = [
    {"id": "ash", "metering_points": ["ash", {"id": "shop", "until": "2025-06-10"}]},
    {"id": "birch", "metering_points": ["birch", {"id": "shop", "from": "2025-06-11"}]},
]


def store(bench, meter, start, slots, import_kwh=0, export_kwh=0):
    starts, mwh = bench.instant(start) + 900 * np.arange(slots), np.multiply([import_kwh, export_kwh], 10**6)
    bench.ledger.store({meter: readings(starts, 900, *mwh)})


def billed(bench, day):
    day = bench.settings.calendar.day(date.fromisoformat(day))
    return next(EnergyReader(bench.settings, bench.ledger).read([day], estimate=True))


def june(bench):
    archive = Archive(bench.settings, bench.ledger)
    statement = preview(archive, Month(2025, 6), bench.clock.now())
    return statement.members, [each.text for each in caveats(archive, statement)]


def test_a_gap_of_one_point_is_estimated_and_its_spike_costs_the_other_nothing(tmp_path):
    bench = Bench(tmp_path, "2025-07-02", members=[ASH])
    store(bench, "house", "2025-06-04", 96, import_kwh=1)
    store(bench, "roof", "2025-06-04", 96, export_kwh=2)
    store(bench, "roof", "2025-06-04 10:00", 1, export_kwh=9000)
    day = billed(bench, "2025-06-04")
    assert (day.energy.import_kwh == 1).all() and (day.energy.export_kwh == 2).all()
    assert day.energy.quality[0, 39:42].tolist() == [Quality.MEASURED, Quality.ESTIMATED, Quality.MEASURED]
    assert day.quarantined_kw["ash"][40] == 36_000
    slots, kwh = day.energy.estimates()
    assert (slots.sum(), kwh.tolist()) == (1, [2])


def test_a_silent_point_is_not_taken_for_zero_and_the_others_energy_is_billed(tmp_path):
    bench = Bench(tmp_path, "2025-06-05", members=[ASH])
    store(bench, "house", "2025-06-04", 96, import_kwh=1)
    assert (billed(bench, "2025-06-04").energy.quality == Quality.PARTIAL).all()
    assert june(bench)[0]["ash"].figures["import_kwh"] == 96
    assert silent_meters(bench.settings, bench.ledger, int(bench.clock.now())) == ("roof",)


def test_a_point_that_passes_on_is_on_one_bill_each_day(tmp_path):
    bench = Bench(tmp_path, "2025-07-02", members=SHOP_PASSES)
    for meter, kwh in (("ash", 0.25), ("birch", 0.5), ("shop", 1)):
        store(bench, meter, "2025-06-01", 30 * 96, kwh)
    bills, said = june(bench)
    assert [bills[name].figures["import_kwh"] for name in ("ash", "birch")] == [720 + 960, 1440 + 1920]
    assert not said and not any(bill.figures["missing_slots"] for bill in bills.values())


def test_the_next_tenant_of_a_point_cannot_rewrite_its_past(tmp_path):
    bench = Bench(tmp_path, "2025-06-20", members=SHOP_PASSES)
    store(bench, "shop", "2025-06-01", 15 * 96, 1)
    bench.meter("shop", "2025-06-05 12:00", 0.5)
    assert [(held.name, held.reason) for held in bench.records(Held)] == [("shop", "before_tenancy")]


def test_days_without_a_point_and_readings_without_a_member_are_named(tmp_path):
    ash = {"id": "ash", "metering_points": [{"id": "house", "until": "2025-06-28"}]}
    bench = Bench(tmp_path, "2025-07-02", members=[ash])
    store(bench, "house", "2025-06-01", 30 * 96, 1)
    bills, (unbilled, unmetered) = june(bench)
    assert bills["ash"].figures["import_kwh"] == 28 * 96 and bills["ash"].figures["missing_slots"] == 2 * 96
    assert "house (192.0 kWh from 2025-06-29 to 2025-06-30)" in unbilled
    assert "ash (2 days from 2025-06-29)" in unmetered


def test_a_meter_counts_for_an_asset_only_within_its_dates(tmp_path):
    assets = [BATTERY | {"id": "old", "until": "2025-06-03"}, BATTERY | {"id": "new", "from": "2025-06-04"}]
    gone = BATTERY | {"id": "gone", "meter": "gone", "until": "2025-06-01"}
    bench = Bench(tmp_path, "2025-06-05", members=[{"id": "ash", "assets": [*assets, gone]}])
    starts = bench.instant("2025-06-03") + 900 * np.arange(192)
    bench.ledger.store({"cellar": readings(starts, 900, 10**6, 0, soc=0.5)})
    for day, present, absent in (("2025-06-03", "old", "new"), ("2025-06-04", "new", "old")):
        facts = bench.facts(day)
        assert (facts.energy.kw(present) == 4).all() and (facts.soc[present][1:] == 0.5).all()
        assert np.isnan(facts.energy.kw(absent)).all() and np.isnan(facts.soc[absent]).all()
    assert silent_meters(bench.settings, bench.ledger, int(bench.clock.now())) == ("ash",)


def test_a_leap_is_found_for_a_tenant_who_is_listed_before_the_next(tmp_path):
    tenants = [{"id": "ash", "left": "2025-06-25"}, {"id": "birch", "meter": "ash", "joined": "2025-06-26"}]
    bench = Bench(tmp_path, "2025-07-02", members=tenants)
    counts = 10**9 + 10**7 * np.arange(26) + 2 * 10**9 * (np.arange(26) > 14)
    bench.ledger.store({"ash": readings(bench.instant("2025-06-01") + 86400 * np.arange(26), 0, counts)})
    assert june(bench)[0]["ash"].figures["import_kwh"] == pytest.approx(250, abs=0.01)


@pytest.mark.parametrize("rules", Rules)
def test_a_member_with_points_gets_the_sum_of_members_with_one_point_each(tmp_path, rules):
    meters, bench = [f"m{n}" for n in range(12)], Bench(tmp_path, "2025-11-01")
    groups = {"a": meters[:1], "b": meters[1:3], "c": meters[3:7], "d": meters[7:]}
    apart = community(members=[{"id": meter} for meter in meters]).under(rules)
    joined = community(members=[{"id": n, "metering_points": m} for n, m in groups.items()]).under(rules)
    days = apart.calendar.days(date(2025, 10, 25), date(2025, 10, 27))
    store_all_kinds(np.random.default_rng(rules), bench.ledger, meters, days[0].start - 345_600, days[-1].end)
    read = (EnergyReader(each, bench.ledger).read(days, estimate=True) for each in (apart, joined))
    for alone, together in zip(*read, strict=True):
        for name, points in groups.items():
            parts, whole = alone.energy.of(points), together.energy.of([name])
            np.testing.assert_array_equal(whole.import_mwh[0], parts.import_mwh.sum(axis=0))
            np.testing.assert_array_equal(whole.export_mwh[0], parts.export_mwh.sum(axis=0))
            worst = np.maximum(parts.quality.min(axis=0), parts.quality.any(axis=0) * Quality.PARTIAL)
            np.testing.assert_array_equal(whole.quality[0], worst)


def test_a_day_on_which_nobody_has_a_meter_is_missing(tmp_path):
    ash = {"id": "ash", "metering_points": [{"id": "house", "from": "2025-07-01"}]}
    bench = Bench(tmp_path, "2025-07-02", members=[ash])
    for energy in (bench.facts("2025-06-04").energy, billed(bench, "2025-06-04").energy):
        assert energy.ids == ("ash",) and energy.quality.tolist() == [[Quality.MISSING] * 96]


@pytest.mark.parametrize(("since", "is_named"), [(None, True), ("2025-06-30", True), ("2025-07-01", False)])
def test_a_point_that_is_listed_after_its_month_closed_is_named_and_not_billed(tmp_path, since, is_named):
    bench = Bench(tmp_path, "2025-07-02", members=[{"id": "ash", "meter": "house"}])
    store(bench, "house", "2025-06-30", 96, import_kwh=1)
    close_month(Archive(bench.settings, bench.ledger), Month(2025, 6), bench.clock.now(), by_hand=True)
    store(bench, "garage", "2025-06-30", 96, import_kwh=1)
    points = ["house", "unread", {"id": "garage", "from": since}]
    archive = Archive(community(members=[{"id": "ash", "metering_points": points}]), bench.ledger)
    closed = closed_month(bench.ledger, bench.settings, Month(2025, 6))
    assert corrections(archive, closed, bench.clock.now()) == {"ash": 0}
    assert ("when it was closed: garage." in (about_added_meters(archive, closed) or "")) == is_named
