"""Quarter-hour energy of many meters."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from commonwatt.calendar import SLOT_HOURS
from commonwatt.schema import Floats, Integers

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
    """A row for each id and a column for each slot. A missing slot holds zero: see `quality`."""

    ids: tuple[str, ...]
    import_mwh: Integers
    export_mwh: Integers
    quality: NDArray[np.uint8]

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.ids)}

    def of(self, ids: Sequence[str]) -> "Energy":
        if tuple(ids) == self.ids:
            return self
        rows = [self._rows[name] for name in ids]
        return Energy(tuple(ids), self.import_mwh[rows], self.export_mwh[rows], self.quality[rows])

    def copy(self) -> "Energy":
        """With arrays of its own, which may be changed."""
        return Energy(self.ids, self.import_mwh.copy(), self.export_mwh.copy(), self.quality.copy())

    def rows(self, some: slice | list[int]) -> "Energy":
        ids = self.ids[some] if isinstance(some, slice) else tuple(self.ids[row] for row in some)
        return Energy(ids, self.import_mwh[some], self.export_mwh[some], self.quality[some])

    def during(self, slots: slice) -> "Energy":
        return Energy(self.ids, self.import_mwh[:, slots], self.export_mwh[:, slots], self.quality[:, slots])

    @property
    def import_kwh(self) -> Floats:
        return self.import_mwh / MWH_PER_KWH

    @property
    def export_kwh(self) -> Floats:
        return self.export_mwh / MWH_PER_KWH

    @cached_property
    def peak_mwh(self) -> Integers:
        """Return for each row the most energy of any slot in either direction."""
        return np.maximum(self.import_mwh.max(axis=1, initial=0), self.export_mwh.max(axis=1, initial=0))

    @property
    def gross_kw(self) -> Floats:
        """Return the mean power in the greater direction, whatever the quality."""
        return np.maximum(self.import_mwh, self.export_mwh) / (MWH_PER_KWH * SLOT_HOURS)

    @cached_property
    def net_kwh(self) -> Floats:
        return (self.import_mwh - self.export_mwh) / MWH_PER_KWH

    @cached_property
    def net_kw(self) -> Floats:
        """Mean power, positive when drawn, and NaN unless the whole slot was measured."""
        return np.where(self.quality > Quality.ESTIMATED, self.net_kwh / SLOT_HOURS, np.nan)

    def kw(self, name: str) -> Floats:
        """One row of `net_kw`."""
        row: Floats = self.net_kw[self._rows[name]]
        return row
