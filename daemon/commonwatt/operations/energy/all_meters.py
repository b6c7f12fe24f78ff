"""Whole days of every meter, without spikes, and for a bill with estimates.

While the caller is at one run of days, the workers unpack the next. Fetching the rows and adding up the
accounts stay in this process and take most of the time, so more than two workers gain little.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from commonwatt.calendar import Day
from commonwatt.community.community import Community
from commonwatt.executor import Executor, in_turn
from commonwatt.metering.bulk.columns import Window
from commonwatt.metering.energy import Energy
from commonwatt.operations.energy.gaps import METERS_AT_ONCE, anyone_read, filled, without_spikes
from commonwatt.operations.energy.runs import EnergyRun, by_owner, read_soc
from commonwatt.operations.ports import Ledger
from commonwatt.schema import Floats

# A run of days is held at 900 bytes for each meter and day, and two runs at a time.
METER_DAYS_IN_A_RUN = 350_000
# A meter that is odd on one day is read the slow way on all days of its run.
LONGEST_RUN = 8
# Fewer are read in the time that it takes to start a worker.
WORTH_WORKERS = 100_000


class SoundDay(NamedTuple):
    """As in `Facts`."""

    energy: Energy
    soc: dict[str, Floats]
    quarantined_kw: dict[str, Floats]


def sound_days(
    community: Community, ledger: Ledger, days: Sequence[Day], executor: Executor, *, estimate: bool
) -> Iterator[SoundDay]:
    """In the order of `days`, and only a few at a time, as a large community's are large."""
    executor = executor if len(community.meters) * len(days) >= WORTH_WORKERS else in_turn
    runs = _runs(days, min(METER_DAYS_IN_A_RUN // len(community.meters), LONGEST_RUN))
    readers = (_reader(community, ledger, run, executor) for run in runs)
    ahead = next(readers, None)
    for run in runs:
        reader, ahead = ahead, next(readers, None)
        assert reader
        for done, day in enumerate(run):
            sound = _sound(community, ledger, day, reader, executor, estimate)
            if ahead and executor is not in_turn:
                # A part for each day, so that workers are busy while the caller is, and free for the gaps.
                ahead.fetch(1 / (len(run) - done))
            yield sound
            del sound


def _runs(days: Sequence[Day], longest: int) -> list[list[Day]]:
    """Days that follow one another, forwards or backwards."""
    runs: list[list[Day]] = []
    for day in days:
        if runs and len(runs[-1]) < longest and abs((day.date - runs[-1][-1].date).days) == 1:
            runs[-1].append(day)
        else:
            runs.append([day])
    return runs


def _reader(community: Community, ledger: Ledger, run: Sequence[Day], executor: Executor) -> EnergyRun:
    meters = dict.fromkeys(chain.from_iterable(community.meters_on(day.date).values() for day in run))
    window = Window(min(day.start for day in run), max(day.end for day in run))
    return EnergyRun(ledger, list(meters), window, executor)


def _sound(
    community: Community, ledger: Ledger, day: Day, reader: EnergyRun, executor: Executor, estimate: bool
) -> SoundDay:
    meters = community.meters_on(day.date)
    energy = by_owner(reader.energy(day.start, day.end), meters)
    energy, quarantined_kw = without_spikes(community, ledger, day, energy)
    if estimate:
        parts = (energy.rows(slice(n, n + METERS_AT_ONCE)) for n in range(0, len(meters), METERS_AT_ONCE))
        energy, quarantined_kw = filled(
            community, ledger, day, energy, anyone_read(community, day, parts), quarantined_kw, executor
        )
    stores = {store.id: meters[store.id] for store in community.stores}
    return SoundDay(energy, read_soc(ledger, stores, day.start, day.end), quarantined_kw)
