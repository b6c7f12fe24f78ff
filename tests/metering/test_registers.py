from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.metering.readings import readings
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger.ledger import SqlLedger

DAY = 86400
MIDNIGHT = 20_000 * DAY


def registers(counts, minutes):
    return readings(MIDNIGHT + 60 * minutes * np.arange(len(counts)), 0, np.rint(np.array(counts) * 1e6))


def kwh(stored, start=MIDNIGHT, days=4):
    return quarter_hours({"ash": stored}, start, start + days * DAY).import_mwh[0] / 1e6


@pytest.mark.parametrize(
    ("counts", "minutes", "used"),
    [
        ([8000, 8000.2, 8000.1, 8000.3], 15, 0.3),
        ([8000, 8000.2, 12, 12.1, 8000.8, 8001], 15, 1),
        ([8000, 8000.2, 0, 8, 8000.8, 8001], 15, 1),
        ([100, 100.2, 4e6, 4e6, 100.8, 101], 15, 1),
        ([100, 4e6, 100.8, 101, 4e6, 101.5], 15, 1.5),
        ([100, 101, 102, 4e6, 0, 105], 60, 5),
        ([8000, 8100, 8020, 8030], 24 * 60, 30),
    ],
)
def test_counts_that_leave_the_line_and_come_back_cost_and_add_nothing(counts, minutes, used):
    assert kwh(registers(counts, minutes)).sum() == pytest.approx(used)


@pytest.mark.parametrize(
    ("counts", "minutes", "used"),
    [
        ([100, 100.2, 54321, 54321.2], 15, 0.4),
        ([100, 100.2, 5432, 5432.2], 15, 0.4),
        ([0, 8123, 8133], 24 * 60, 10),
        ([0, 120, 120.2], 15, 0.2),
        ([5000, 5000.2, 0, 0.3, 0.6], 15, 0.8),
        ([*range(9), *range(12)], 60, 19),
    ],
)
def test_a_step_to_another_count_is_no_energy_and_counting_goes_on_from_there(counts, minutes, used):
    assert kwh(registers(counts, minutes)).sum() == pytest.approx(used)


@pytest.mark.parametrize("counts", [[0, 0.2, 0.5], [0, 10, 10.1], [0, 300, 700, 1000], [50, 50.1, 80, 80.1]])
def test_a_new_meter_a_factory_and_a_fast_charger_are_believed(counts):
    assert kwh(registers(counts, 15)).sum() == pytest.approx(counts[-1] - counts[0])


glitches = st.tuples(st.integers(2, 60), st.integers(1, 30), st.sampled_from([0, 12, 4e6]))


@settings(max_examples=25)
@given(glitches, st.sampled_from([20, 60]), st.booleans())
def test_a_glitch_over_midnight_is_the_same_day_by_day_and_however_it_is_stored(glitch, minutes, packed):
    (first, length, wrong), counts = glitch, 100 + 0.1 * np.arange(96)
    counts[first : first + length] = wrong
    stored = registers(counts, minutes)
    with (
        TemporaryDirectory() as folder,
        SqlLedger(Path(folder) / "l", SimulatedClock(0), durable=False) as ledger,
    ):
        for n in range(len(stored)):
            ledger.store({"ash": stored[n : n + 1]})
        ledger.tidy(MIDNIGHT + 9 * DAY * packed, 0)
        starts = range(MIDNIGHT, MIDNIGHT + 4 * DAY, DAY)
        by_day = [kwh(ledger.readings(["ash"], start, start + DAY)["ash"], start, 1) for start in starts]
    assert np.concatenate(by_day).tolist() == kwh(stored).tolist() and np.sum(by_day) == pytest.approx(9.5)


def test_a_flood_of_falling_counts_is_no_energy_and_the_counts_around_it_hold():
    """Work in proportion to the square of these would take hours."""
    counts = np.concatenate([[5000, 5001], 4000 - np.arange(100_000) / 100, [5002, 5003]])
    stored = registers(counts, 1)
    stored["start"][2:] = MIDNIGHT + 120 + np.arange(100_002)
    stored["start"][-1] += 900
    assert kwh(stored).sum() == pytest.approx(3)
