"""It is noon on 4 June, and the service's clock says 1 June."""

import pytest

from commonwatt.in_force import fixed
from commonwatt.metering.readings import readings
from commonwatt_adapters.sources.mqtt import future_readings
from commonwatt_adapters.sources.mqtt.intake import Intake
from tests.bench import Bench

WRONG, RIGHT, SLOT = "2025-06-01 12:00", "2025-06-04 12:00", "2025-06-04 00:00"


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path, WRONG)


def set_clock(bench, local):
    bench.clock.instant = bench.instant(local)
    bench.intake.store_held(bench.clock.now())


def kwh(bench, slots=1):
    return bench.facts("2025-06-04").connections.import_kwh[0, :slots].tolist()


def rows(bench):
    return len(bench.ledger.readings(["ash"], bench.instant(SLOT), bench.instant(RIGHT))["ash"])


@pytest.mark.parametrize("wrong", [WRONG, "1970-01-01 01:00"])
@pytest.mark.parametrize("restarts", [False, True])
def test_readings_count_once_when_the_clock_is_right_again(tmp_path, wrong, restarts):
    bench = Bench(tmp_path, wrong)
    bench.meter("ash", SLOT, 2)
    assert "future" in bench.ledger.rejected_messages()[0].rejected and rows(bench) == 0
    bench.ledger.tidy(0, bench.instant(RIGHT))
    for now in (RIGHT, "2025-06-05 12:00"):
        if restarts:
            bench.restart(now)
        set_clock(bench, now)
        assert (kwh(bench), rows(bench)) == ([2], 1)


def test_the_clock_may_be_put_right_in_steps(bench):
    bench.meter("ash", SLOT, 2)
    for now in ("2025-06-02 06:00", "2025-06-02 20:00"):
        set_clock(bench, now)
        assert rows(bench) == 0
    set_clock(bench, "2025-06-03 06:00")
    assert kwh(bench) == [2]


def test_time_that_merely_passes_does_not_make_a_wrong_senders_reading_right(bench):
    bench.meter("ash", SLOT, 2)
    for instant in range(bench.instant(WRONG), bench.instant(RIGHT), 1800):
        bench.intake.store_held(instant)
    bench.restart("2025-06-04 15:00")
    set_clock(bench, "2025-06-04 15:00")
    assert rows(bench) == 0


def test_the_first_start_of_a_part_of_ingest_is_no_leap(bench):
    bench.meter("ash", SLOT, 2)
    Intake(fixed(bench.settings), bench.ledger, process="part 1").store_held(bench.instant(RIGHT))
    assert rows(bench) == 0


@pytest.mark.parametrize("at_once", [1, 1000])
def test_corrections_hold_whether_they_had_to_wait_or_not(bench, monkeypatch, at_once):
    monkeypatch.setattr(future_readings, "ENTRIES_AT_ONCE", at_once)
    bench.meter("ash", SLOT, 4, minutes=60)
    bench.meter("ash", "2025-06-04 00:15", 7)
    bench.meter("ash", SLOT, 4, minutes=60, retained=True)
    bench.ledger.store({"ash": readings(bench.instant("2025-06-04 00:30"), 900, 9_000_000, 0)})
    set_clock(bench, RIGHT)
    assert kwh(bench, 4) == [1, 7, 9, 1]


def test_a_file_that_was_imported_meanwhile_outranks_registers_that_waited(bench):
    counts = {SLOT: 100, "2025-06-04 00:15": 101, "2025-06-04 00:30": 103}
    bench.hear("meter/ash", [{"time": bench.iso(at), "import_total_kwh": n} for at, n in counts.items()])
    bench.ledger.store({"ash": readings(bench.instant(SLOT), 900, 5_000_000, 0, from_file=True)})
    set_clock(bench, RIGHT)
    assert kwh(bench, 2) == [5, 2]


def test_a_death_between_storing_them_and_noting_that_repeats_nothing(bench):
    bench.meter("ash", SLOT, 2)
    bench.ledger.append = lambda *_: 1 / 0
    with pytest.raises(ZeroDivisionError):
        set_clock(bench, RIGHT)
    del bench.ledger.append
    bench.restart(RIGHT)
    bench.meter("birch", SLOT, 1)
    assert (kwh(bench), rows(bench)) == ([2], 1)
