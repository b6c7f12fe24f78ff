"""The first step reads what meters measured, a run of days at a time, with nothing taken out or added."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from commonwatt.calendar import SLOT_SECONDS
from commonwatt.executor import Executor, run_serially
from commonwatt.metering.bulk.columns import Extract, Window
from commonwatt.metering.bulk.quarter_hours import regular_slots
from commonwatt.metering.energy import Energy
from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.metering.readings import at_boundaries
from commonwatt.operations.energy.scan import Scan
from commonwatt.operations.ports import Ledger
from commonwatt.schema import Flags, Floats, Integers


class _Unpacked(NamedTuple):
    mwh: NDArray[np.integer[Any]]
    quality: NDArray[np.uint8]
    needs_far_window: Flags


class EnergyRun:
    """A run holds the quarter-hours of some meters, which must be distinct, in a window.

    No value depends on the chunks, the workers or the length of the run.
    """

    def __init__(self, ledger: Ledger, meters: Sequence[str], window: Window, executor: Executor) -> None:
        self._meters, self._window = tuple(meters), window
        self._scan = Scan[_Unpacked](ledger, self._meters, executor)
        self._scan.queue(window, lambda _: _unpack)
        self._unpacked: list[tuple[Integers, _Unpacked]] = []

    def fetch_ahead(self, part: float) -> None:
        """Set the workers to this part of the chunks that still wait."""
        self._scan.begin(part)

    def energy(self, start: int, end: int) -> Energy:
        """Return the quarter-hours of a span within the window."""
        if near := self._scan.bulk_results():
            # Registers with a pause or great power need a look at the weeks around them.
            unsure = np.concatenate([rows[some.needs_far_window] for rows, some in near])
            self._scan.queue(self._window._replace(is_far=True), lambda _: _unpack, unsure)
            self._unpacked = near + self._scan.bulk_results()
        slots = slice(*((edge - self._window.start) // SLOT_SECONDS for edge in (start, end)))
        shape = len(self._meters), slots.stop - slots.start
        mwh, quality = np.empty((2, *shape), np.int64), np.empty(shape, np.uint8)
        for rows, some in self._unpacked:
            mwh[:, rows], quality[rows] = some.mwh[..., slots], some.quality[:, slots]
        for rows, stored in self._scan.irregular(start - SLOT_SECONDS, end + SLOT_SECONDS):
            read = quarter_hours(stored, start, end)
            mwh[:, rows], quality[rows] = (read.import_mwh, read.export_mwh), read.quality
        return Energy(self._meters, mwh[0], mwh[1], quality)


def read_energy(ledger: Ledger, meters: Sequence[str], start: int, end: int) -> Energy:
    """Return the quarter-hours of these meters, which must be distinct, as they were measured."""
    return EnergyRun(ledger, meters, Window(start, end), run_serially).energy(start, end)


def read_soc(ledger: Ledger, meters: Sequence[str], start: int, end: int) -> dict[str, Floats]:
    """Return by meter the charge at each boundary. A sample counts for the nearest, also from outside."""
    stored = ledger.readings(meters, start - SLOT_SECONDS, end + SLOT_SECONDS) if meters else {}
    return {meter: at_boundaries(some, "soc", start, end) for meter, some in stored.items()}


def _unpack(extract: Extract) -> tuple[_Unpacked, Flags]:
    (mwh, quality, _), is_irregular, needs_far_window = regular_slots(extract)
    # Below 8 MW, half the bytes do.
    mwh = mwh.astype(np.int32) if mwh.max(initial=0) < 2**31 else mwh
    return _Unpacked(mwh, quality, needs_far_window), is_irregular
