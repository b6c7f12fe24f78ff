"""The plants that can be curtailed are one block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from commonwatt.arrays import table
from commonwatt.assets.model import ROUNDING_KW, Block
from commonwatt.assets.solar.settings import SolarCase
from commonwatt.schema import Flags, Floats, Integers


def rows(plant: SolarCase, slots: int) -> list[SolarCase]:
    return [plant] if plant.curtailable else []


@dataclass(frozen=True)
class Panels(Block):
    """A plant draws more by being curtailed, so `up_kw` is all that it has available."""

    part = "commonwatt.assets.solar.program:Curtailment"

    @classmethod
    def of(cls, asset: Integers, rows: Sequence[SolarCase], ahead: Flags, hours: float) -> Self:
        available = table([plant.available_kw for plant in rows], len(ahead)) * ahead
        return cls(hours, asset, up_kw=available, down_kw=np.zeros_like(available))

    def evening_kw(self, moved_kw: Floats, rows: Flags) -> Floats:
        """Every plant loses the same fraction of what it has available."""
        available, curtailed = self.up_kw[rows], moved_kw[rows]
        fraction = curtailed.sum(axis=0) / available.sum(axis=0).clip(ROUNDING_KW)
        change: Floats = fraction * available - curtailed
        return change

    def passive_kw(self, row: int, more_kw: Floats, less_kw: Floats) -> Floats:
        """A plant is curtailed only as far as an export limit demands."""
        return np.clip(-less_kw, 0, self.up_kw[row])
