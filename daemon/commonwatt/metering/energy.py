"""The quarter-hour energy of many meters is held in arrays, with a quality for each value."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from commonwatt.calendar import SLOT_HOURS
from commonwatt.schema import Flags, Floats, Integers

MWH_PER_KWH = 1_000_000  # Milliwatt-hours.


class Quality(IntEnum):
    MISSING = 0
    PARTIAL = 1
    """Readings cover only a part of the slot."""
    ESTIMATED = 2
    SPREAD = 3
    """An even part of a reading of over an hour: the sum was measured, the shape was not."""
    MEASURED = 4

    @property
    def label(self) -> str:
        return "measured" if self is Quality.SPREAD else self.name.lower()


@dataclass(frozen=True)
class Energy:
    """This has a row for each id and a column for each slot. A missing slot holds zero: see `quality`."""

    ids: tuple[str, ...]
    import_mwh: Integers
    export_mwh: Integers
    quality: NDArray[np.uint8]
    partly_estimated: Mapping[str, Floats] = field(default_factory=dict)
    """For a sum of meters of which some were estimated, their mWh in each slot, and NaN where none was."""

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.ids)}

    def of(self, ids: Sequence[str]) -> "Energy":
        return self if tuple(ids) == self.ids else self.rows([self._rows[name] for name in ids])

    def copy(self) -> "Energy":
        """Return the same with arrays of its own, which may be changed."""
        return self._with(self.ids, np.copy, self.partly_estimated)

    def rows(self, some: list[int]) -> "Energy":
        ids = tuple(map(self.ids.__getitem__, some))
        return self._with(ids, itemgetter(np.array(some, np.intp)), self.partly_estimated)

    def during(self, slots: slice) -> "Energy":
        partly_estimated = {name: mwh[slots] for name, mwh in self.partly_estimated.items()}
        return self._with(self.ids, itemgetter(np.s_[:, slots]), partly_estimated)

    def _with(
        self, ids: tuple[str, ...], pick: Callable[[Any], Any], partly_estimated: Mapping[str, Floats]
    ) -> "Energy":
        return Energy(ids, pick(self.import_mwh), pick(self.export_mwh), pick(self.quality), partly_estimated)

    def estimates(self) -> tuple[Flags, Floats]:
        """Return the slots that hold an estimate, and for each row the kWh that are estimated."""
        slots = self.quality == Quality.ESTIMATED.value
        mwh, rows = np.zeros(len(self.ids)), np.flatnonzero(slots.any(axis=1))
        mwh[rows] = (self.import_mwh[rows] + self.export_mwh[rows]).sum(axis=1, where=slots[rows])
        for name, part in self.partly_estimated.items():
            if (row := self._rows.get(name)) is not None:
                slots[row], mwh[row] = ~np.isnan(part), np.nansum(part)
        return slots, mwh / MWH_PER_KWH

    @property
    def import_kwh(self) -> Floats:
        return self.import_mwh / MWH_PER_KWH

    @property
    def export_kwh(self) -> Floats:
        return self.export_mwh / MWH_PER_KWH

    @cached_property
    def peak_mwh(self) -> Integers:
        """Return for each row the most energy of any slot in either direction."""
        drawn, fed_in = self.import_mwh.max(axis=1, initial=0), self.export_mwh.max(axis=1, initial=0)
        peak: Integers = np.maximum(drawn, fed_in)
        return peak

    @property
    def gross_kw(self) -> Floats:
        """Return the mean power in the greater direction, whatever the quality."""
        return np.maximum(self.import_mwh, self.export_mwh) / (MWH_PER_KWH * SLOT_HOURS)

    @cached_property
    def net_kwh(self) -> Floats:
        return (self.import_mwh - self.export_mwh) / MWH_PER_KWH

    @cached_property
    def net_kw(self) -> Floats:
        """Return the mean power, which is positive when drawn, and NaN unless the whole slot was measured."""
        return np.where(self.quality > Quality.ESTIMATED, self.net_kwh / SLOT_HOURS, np.nan)

    def kw(self, name: str) -> Floats:
        """Return the net power of one id, as in `net_kw`."""
        row: Floats = self.net_kw[self._rows[name]]
        return row
