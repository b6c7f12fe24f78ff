"""The loads that can shift are one block."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from commonwatt.arrays import column, labels, mean_by_label, table
from commonwatt.assets.load.settings import LoadCase
from commonwatt.assets.model import Block, at_once
from commonwatt.schema import Flags, Floats, Integers

# The simplex method needs rounds of tangents for discomfort, so such a slot counts this many times.
DISCOMFORT = 10


def rows(load: LoadCase, slots: int) -> list[LoadCase]:
    return [load] if load.shift_kw.any() or load.owed_kwh else []


@dataclass(frozen=True)
class Loads(Block):
    part = "commonwatt.assets.load.program:Shifting"

    owed_kwh: Floats
    discomfort: Floats

    @classmethod
    def of(cls, asset: Integers, rows: Sequence[LoadCase], ahead: Flags, hours: float) -> Self:
        shift = table([load.shift_kw for load in rows], len(ahead)) * ahead
        return cls(
            hours,
            asset,
            up_kw=shift,
            down_kw=np.minimum(shift, table([load.kw for load in rows], len(ahead))),
            owed_kwh=np.array([load.owed_kwh for load in rows]),
            discomfort=column([load.discomfort for load in rows]),
        )

    @cached_property
    def twins(self) -> Integers:
        """Return one label for the rows that are equal in everything."""
        return labels(self.up_kw, self.down_kw, self.owed_kwh, self.discomfort)

    def size(self, connection: Integers, *, pooled: bool) -> int:
        return int(((self.up_kw > 0) * np.where(self.discomfort > 0, DISCOMFORT, 1)).sum())

    def steepness(self) -> float:
        return float((2 * self.discomfort * self.up_kw).max(initial=0))

    def cost_per_hour(self, moved_kw: Floats) -> Floats:
        return self.discomfort * moved_kw**2

    def misses_kwh(self, moved_kw: Floats) -> Iterator[tuple[str, Floats]]:
        missed = np.zeros_like(self.up_kw)
        missed[:, -1] = abs(self.hours * moved_kw.sum(axis=1) - self.owed_kwh)
        yield "owed_kwh", missed

    def evening_kw(self, moved_kw: Floats, rows: Flags) -> Floats:
        change: Floats = mean_by_label(moved_kw[rows], self.twins[rows]) - moved_kw[rows]
        return change

    def passive_kw(self, row: int, more_kw: Floats, less_kw: Floats) -> Floats:
        up_kw, down_kw = np.minimum(self.up_kw[row], more_kw), np.minimum(self.down_kw[row], less_kw)
        return at_once(self.owed_kwh[row], up_kw, down_kw, self.hours)
