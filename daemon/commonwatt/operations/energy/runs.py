"""Many meters' energy over a stretch of time, in chunks: the ledger is asked here, and workers unpack.

A worker gets rows, never the ledger's address, so it needs no login and no way to the database.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS
from commonwatt.executor import Executor, Result, Task, in_turn
from commonwatt.metering.bulk.columns import Extract, Window
from commonwatt.metering.bulk.quarter_hours import regular_slots
from commonwatt.metering.energy import Energy
from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.metering.readings import at_boundaries
from commonwatt.operations.ports import Ledger
from commonwatt.schema import Flags, Floats, Integers

# A task of this size takes about a twentieth of a second, and a few MB in transit.
METER_DAYS_AT_ONCE = 6000
ODD_METERS_AT_ONCE = 200


class _Unpacked(NamedTuple):
    mwh: NDArray[np.integer[Any]]
    quality: NDArray[np.uint8]
    is_odd: Flags
    is_unsure: Flags


class EnergyRun:
    """Of distinct meters. No value depends on the chunks, the workers or the length of the run."""

    def __init__(self, ledger: Ledger, meters: Sequence[str], window: Window, executor: Executor) -> None:
        self._ledger, self._meters, self._window, self._executor = ledger, tuple(meters), window, executor
        self._waiting = chunks(np.arange(len(meters)), window)
        self._begun: list[tuple[Integers, Iterator[_Unpacked]]] = []
        self._done: list[tuple[Integers, _Unpacked]] = []
        self._odd = np.arange(0)

    def fetch(self, part: float = 1.0) -> None:
        """Sets the workers to this part of the chunks that still wait."""
        count = round(part * len(self._waiting))
        self._begin(self._waiting[:count], self._window)
        del self._waiting[:count]

    def energy(self, start: int, end: int) -> Energy:
        """Within the window."""
        self.fetch()
        if self._begun and len(unsure := self._collect()):
            # Registers with a pause or great power need a look at the weeks around them.
            far = self._window._replace(is_far=True)
            self._begin(chunks(unsure, far), far)
            self._collect()
        slots = slice(*((edge - self._window.start) // SLOT_SECONDS for edge in (start, end)))
        shape = len(self._meters), slots.stop - slots.start
        mwh, quality = np.empty((2, *shape), np.int64), np.empty(shape, np.uint8)
        for rows, some in self._done:
            mwh[:, rows], quality[rows] = some.mwh[..., slots], some.quality[:, slots]
        for first in range(0, len(self._odd), ODD_METERS_AT_ONCE):
            rows = self._odd[first : first + ODD_METERS_AT_ONCE]
            stored = self._ledger.readings(self._named(rows), start - SLOT_SECONDS, end + SLOT_SECONDS)
            odd = quarter_hours(stored, start, end)
            mwh[:, rows], quality[rows] = (odd.import_mwh, odd.export_mwh), odd.quality
        return Energy(self._meters, mwh[0], mwh[1], quality)

    def _begin(self, some: Sequence[Integers], window: Window) -> None:
        for rows in some:
            extract = self._ledger.extract(self._named(rows), window)
            self._begun.append((rows, begin(self._executor, _unpack, extract)))

    def _collect(self) -> Integers:
        """Gives the rows that it found unsure."""
        done = [(rows, some) for rows, results in self._begun for some in results]
        self._done, self._begun = self._done + done, []
        unsure = np.concatenate([rows[some.is_unsure] for rows, some in done])
        self._odd = np.concatenate([self._odd, *(rows[some.is_odd] for rows, some in done)])
        return unsure

    def _named(self, rows: Integers) -> list[str]:
        return [self._meters[row] for row in rows.tolist()]


def read_energy(ledger: Ledger, meters: Sequence[str], start: int, end: int) -> Energy:
    """Of distinct meters."""
    return EnergyRun(ledger, meters, Window(start, end), in_turn).energy(start, end)


def by_owner(energy: Energy, meters: Mapping[str, str]) -> Energy:
    return replace(energy.of(tuple(meters.values())), ids=tuple(meters))


def read_soc(ledger: Ledger, meters: Mapping[str, str], start: int, end: int) -> dict[str, Floats]:
    """A sample of charge counts for the nearest boundary, so one from just outside can count too."""
    stored = (
        ledger.readings(list(meters.values()), start - SLOT_SECONDS, end + SLOT_SECONDS) if meters else {}
    )
    return {name: at_boundaries(stored[meter], "soc", start, end) for name, meter in meters.items()}


def chunks(rows: Integers, window: Window) -> list[Integers]:
    since, until = window.around
    size = max(METER_DAYS_AT_ONCE // ((until - since) // DAY_SECONDS + 2), 1)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def begin(executor: Executor, work: Callable[[Task], Result], task: Task) -> Iterator[Result]:
    """One task, so that workers are at it while the next is fetched, and nothing holds it once it is done."""
    return iter([work(task)]) if executor is in_turn else executor(work, [task])


def _unpack(extract: Extract) -> _Unpacked:
    (mwh, quality, _), is_odd, is_unsure = regular_slots(extract)
    # Below 8 MW, half the bytes do.
    return _Unpacked(mwh.astype(np.int32) if mwh.max(initial=0) < 2**31 else mwh, quality, is_odd, is_unsure)
