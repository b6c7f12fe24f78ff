"""Demand is a sum of ramps, and clears at the price at which it meets a supply.

The last axis of every array runs over ramps. All axes before it are separate markets, cleared at once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from commonwatt.schema import Floats

# A ramp that is narrower than this, in money per kWh, is a step.
STEP = 1e-9
# Power within this part of all that is asked for counts as equal.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Ramps:
    """Each is `kw` of demand, whose first kW is worth `top` per kWh and whose last is worth `top - drop`."""

    top: Floats
    drop: Floats
    kw: Floats

    def __getitem__(self, index: Any) -> "Ramps":
        return Ramps(self.top[index], self.drop[index], self.kw[index])

    def at(self, price: Floats) -> Floats:
        """Return the kW taken of each ramp. A step at just this price is left."""
        part = (self.top - price[..., None]) / np.maximum(self.drop, 1e-100)
        taken: Floats = self.kw * np.minimum(np.maximum(part, 0, out=part), 1, out=part)
        return taken

    def toward(self, price: Floats, supply_kw: Floats) -> Floats:
        """Return demand at a price. Steps at just that price share the rest of the supply, in proportion."""
        taken = self.at(price)
        tied = np.where((self.drop == 0) & (self.top == price[..., None]), self.kw, 0.0)
        part = ((supply_kw - taken.sum(axis=-1)) / np.maximum(tied.sum(axis=-1), 1e-100)).clip(0, 1)
        taken += tied * part[..., None]
        return taken

    def best(self, supply_kw: Floats) -> Floats:
        """Return the kW taken of each ramp when only so much can be had, or so much must be used."""
        return self.toward(self.prices(supply_kw[None])[0], supply_kw)

    def worth(self, taken: Floats) -> Floats:
        """Return each ramp's utility, in money per hour."""
        return taken * (self.top - self.drop * taken / np.maximum(2 * self.kw, 1e-100))

    def between(self, least: Floats, most: Floats) -> "Ramps":
        """Return the part of each ramp from `least` kW to `most`."""
        per_kw = self.drop / np.maximum(self.kw, 1e-100)
        kw = np.maximum(most - least, 0)
        return Ramps(self.top - per_kw * least, per_kw * kw, kw)

    def clearing(self, supply_kw: Floats, lowest: Floats, highest: Floats) -> Floats:
        """Return the price in this range at which demand meets the supply. Of several, it is the middle."""
        slack = ROUNDING * (self.kw.sum(axis=-1) + abs(supply_kw)) + 1e-15
        ends = self.prices(np.array([supply_kw - slack, supply_kw + slack]), beyond=np.inf)
        price: Floats = np.minimum(np.maximum(ends, lowest), highest).sum(axis=0) / 2
        return price

    def prices(self, supplies_kw: Floats, beyond: float = 1.0) -> Floats:
        """Return for each supply along the first axis the highest price at which that much is asked for.

        Total demand is straight between the ends of the ramps, so one sort gives it at all of them, and one
        division gives the price. A supply outside the range of demand gives a price `beyond` the last end.
        """
        steep = self.drop < STEP
        slope = np.where(steep, 0.0, self.kw / np.maximum(self.drop, STEP))
        ends = np.concatenate([self.top, self.top - self.drop], axis=-1)
        shape, width = supplies_kw.shape, ends.shape[-1]
        ends = ends.reshape(-1, width)
        first = width * np.arange(len(ends))
        order = np.argsort(-ends, axis=-1) + first[:, None]
        ends = ends.ravel()[order]
        slope = np.maximum(np.concatenate([slope, -slope], axis=-1).ravel()[order].cumsum(axis=-1), 0)
        asked = np.concatenate([np.zeros_like(self.kw), self.kw * steep], axis=-1).ravel()[order]
        asked[:, 1:] += slope[:, :-1] * (ends[:, :-1] - ends[:, 1:])
        asked = asked.cumsum(axis=-1)

        supply = supplies_kw.reshape(len(supplies_kw), -1)
        reached = np.count_nonzero(asked < supply[..., None], axis=-1)
        before, after = first + np.maximum(reached - 1, 0), first + np.minimum(reached, width - 1)
        ends, short = ends.ravel(), np.maximum(supply - asked.ravel()[before], 0)
        price: Floats = np.maximum(
            ends[after], ends[before] - short / np.maximum(slope.ravel()[before], 1e-100)
        )
        price[supply <= 0] += beyond
        price[reached == width] -= beyond
        return price.reshape(shape)
