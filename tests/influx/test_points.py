from commonwatt.metering.readings import readings
from commonwatt.operations.records import MetersChecked, MonthClosed, MonthCorrected
from commonwatt_adapters.outputs.influx.points import LOGGED, line, record_points
from tests.bench import Bench


def test_what_a_bill_carries_for_earlier_months_is_kept_apart_from_its_own_correction(tmp_path):
    """At 0.30 a kWh: June gets 2 kWh late, which July's bill carries, and then July gets 5 kWh late."""
    bench = Bench(tmp_path, "2025-06-30 12:00")
    for start, kwh, now in [
        ("06-30 00:00", 10, "07-04 00:00"),
        ("06-30 00:00", 12, "07-04 00:15"),
        ("07-02 12:00", 1, "08-04 00:00"),
        ("07-02 12:00", 6, "08-04 00:15"),
    ]:
        imported = readings(bench.instant(f"2025-{start}"), 900, kwh * 10**6, 0, from_file=True)
        bench.ledger.store({"ash": imported})
        bench.tick(f"2025-{now}")
    july = {}
    for record in (*bench.records(MonthClosed), *bench.records(MonthCorrected)):
        for measurement, tags, fields, instant in record_points(record):
            if (measurement, tags, instant) == ("bills", {"member": "ash"}, bench.instant("2025-07-01")):
                july |= fields
    assert (july["total"], july["carried_correction"], july["correction"]) == (0.9, 0.6, 1.5)


def test_silent_meters_are_copied_in_a_market_that_has_no_dispatch():
    record = MetersChecked(start=900, end=1800, silent=("ash", "birch"))
    assert isinstance(record, LOGGED)
    assert [line("elm", point) for point in record_points(record)] == [
        'dispatch,community=elm silent_meters=2.0,silent_ids="ash, birch" 900'
    ]
