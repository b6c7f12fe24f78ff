"""The directrix programme pays for a day's net import by Liu et al. (2025), eq. 2-5.

With V the volume and u the deviation over gamma, the revenue is `incentive x V x exp(-u)`. V and V x u are
both linear in a model, so the revenue is linear too once a straight line stands in for exp(-u).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from commonwatt.optimisation.schedule.case import CommunityCase, DirectrixCase
from commonwatt.schema import Floats, Integers

# A smaller volume is rounding, and has no shape.
NO_IMPORT_KWH = 1e-6


class DirectrixScore(NamedTuple):
    volume_kwh: float
    u: float
    """The deviation from the shape over gamma. It is infinite on a day with no net import."""
    similarity: float
    revenue: float


class Linearisation(NamedTuple):
    """The line `height - slope x u` stands in for exp(-u)."""

    height: float
    slope: float

    @classmethod
    def tangent(cls, u: float) -> Self:
        """Return the tangent at `u`, which is nowhere above exp(-u)."""
        return cls((1 + u) * math.exp(-u), math.exp(-u)) if math.isfinite(u) else cls(0.0, 0.0)

    @classmethod
    def chord(cls, low: float, high: float) -> Self:
        """Return the chord, which is above exp(-u) between the two ends and below it elsewhere."""
        if math.isinf(high):
            return cls(math.exp(-low), 0.0)
        slope = -math.exp(-low) * math.expm1(low - high) / (high - low)
        return cls(math.exp(-low) + slope * low, slope)


@dataclass(frozen=True)
class Programme:
    hours: float
    interval: Integers
    """The scoring interval of each slot. The day's last may be short."""
    shape: Floats
    """Each interval's part of the volume."""
    incentive_per_kwh: float
    gamma: float
    declared_kwh: float | None
    keeping_per_kwh: float = math.inf
    """The most that is spent to come one kWh nearer to the declared volume."""

    @classmethod
    def of(cls, case: CommunityCase) -> Self | None:
        if not isinstance(case, DirectrixCase) or case.directrix is None:
            return None
        interval = np.arange(case.slots) * case.slot_minutes // (case.scoring_minutes or case.slot_minutes)
        shape = np.bincount(interval, case.whole(case.directrix)).astype(np.float64)
        return cls(
            case.hours, interval, shape / shape.sum(), case.incentive_per_kwh, case.gamma, case.declared_kwh
        )

    @property
    def leniency(self) -> float:
        """Return the deviation, as a part of the volume, at which u is 1."""
        return len(self.shape) * self.gamma

    def score(self, grid_kw: Floats) -> DirectrixScore:
        energy = self.hours * np.bincount(self.interval, grid_kw)
        volume = float(energy.sum())
        if volume <= NO_IMPORT_KWH:
            return DirectrixScore(volume, math.inf, 0.0, 0.0)
        u = float(abs(energy / volume - self.shape).sum()) / self.leniency
        return DirectrixScore(volume, u, math.exp(-u), self.incentive_per_kwh * volume * math.exp(-u))

    def wanted_kw(self, volume_kwh: float) -> Floats:
        """Return the power that would meet the shape exactly."""
        kw: Floats = (volume_kwh * self.shape / (self.hours * np.bincount(self.interval)))[self.interval]
        return kw
