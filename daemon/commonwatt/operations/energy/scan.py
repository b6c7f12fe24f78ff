"""Meters are read by the bulk method in chunks, and the irregular ones among them by the general method.

The ledger is asked in this process. A worker gets rows, so it needs no login and no way to the database.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Generic

import numpy as np

from commonwatt.calendar import DAY_SECONDS
from commonwatt.executor import Executor, Result, run_serially
from commonwatt.metering.bulk.columns import Extract, Window
from commonwatt.metering.readings import Readings
from commonwatt.operations.ports import Ledger
from commonwatt.schema import Flags, Integers

# A task of this size takes about a twentieth of a second, and a few MB in transit.
METER_DAYS_AT_ONCE = 6000
IRREGULAR_METERS_AT_ONCE = 200

# It returns its result for a chunk, and the meters for which that result does not hold. It must pickle.
BulkMethod = Callable[[Extract], tuple[Result, Flags]]


class Scan(Generic[Result]):
    """A scan goes over some meters, which are distinct and are referred to by their rows."""

    def __init__(self, ledger: Ledger, meters: Sequence[str], executor: Executor = run_serially) -> None:
        self._ledger, self._meters, self._executor = ledger, meters, executor
        self._queued: list[tuple[Integers, Window, BulkMethod[Result]]] = []
        self._begun: list[tuple[Integers, Iterator[tuple[Result, Flags]]]] = []
        self._irregular = np.arange(0)

    def queue(
        self,
        window: Window,
        method_for: Callable[[Integers], BulkMethod[Result]],
        rows: Integers | None = None,
    ) -> None:
        """Queue these rows, or all, for a bulk method, which `method_for` gives for the rows of a chunk."""
        rows = np.arange(len(self._meters)) if rows is None else rows
        self._queued += [(chunk, window, method_for(chunk)) for chunk in chunks(rows, window)]

    def begin(self, part: float = 1.0) -> None:
        """Set the workers to this part of the queue. They are at one chunk while the next is fetched."""
        for _ in range(round(part * len(self._queued))):
            rows, window, method = self._queued.pop(0)
            extract = self._ledger.extract(self._named(rows), window)
            if self._executor is run_serially:  # It is lazy, and would keep every extract in memory.
                self._begun.append((rows, iter([method(extract)])))
            else:
                self._begun.append((rows, self._executor(method, [extract])))

    def bulk_results(self) -> list[tuple[Integers, Result]]:
        """Finish the queue, and return the rows and the result of each chunk."""
        self.begin()
        done = [(rows, *outcome) for rows, (outcome,) in self._begun]
        self._irregular = np.concatenate([self._irregular, *(rows[flags] for rows, _, flags in done)])
        self._begun = []
        return [(rows, result) for rows, result, _ in done]

    def irregular(self, start: int, end: int) -> Iterator[tuple[Integers, dict[str, Readings]]]:
        """Yield the rows that the bulk results left to the general method, with their readings in a span."""
        for rows in chunks(self._irregular, Window(start, end), IRREGULAR_METERS_AT_ONCE):
            yield rows, self._ledger.readings(self._named(rows), start, end)

    def _named(self, rows: Integers) -> list[str]:
        return [self._meters[row] for row in rows.tolist()]


def chunks(rows: Integers, window: Window, most: int = METER_DAYS_AT_ONCE) -> list[Integers]:
    """Divide rows so that the readings of a chunk in this window are one task."""
    since, until = window.around
    size = min(max(METER_DAYS_AT_ONCE // ((until - since) // DAY_SECONDS + 2), 1), most)
    return [rows[first : first + size] for first in range(0, len(rows), size)]
