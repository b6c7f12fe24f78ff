"""These bounds on ranges of u cost no solve.

A solve under a line shows that no schedule costs less than some bound when it is paid by that line. The same
then holds for any mean of two lines and of their bounds, and so wherever that mean lies above exp(-u).
"""

import math

import numpy as np

from commonwatt.optimisation.schedule.demand_response import Linearisation
from commonwatt.schema import Floats

PIECES = 48
# Past this much more u, the revenue has all but vanished.
FAR = 16.0
ROUNDING = 1e-12


class CutEnvelope:
    def __init__(self) -> None:
        self._known: list[tuple[float, float, float]] = []

    def add(self, line: Linearisation, bound: float) -> None:
        self._known.append((*line, bound))

    def over(self, low: float, high: float) -> tuple[Floats, Floats]:
        """Return the ends of short pieces of the range, and a bound for each piece."""
        height, slope, bound = np.array(self._known).T
        knots = np.linspace(low, high if math.isfinite(high) else low + FAR, PIECES + 1)
        above = height - slope * knots[:, None] - np.exp(-knots[:, None]) + ROUNDING
        if math.isinf(high):  # A falling line ends below any other, so only level ones count.
            knots, above = np.append(knots, high), np.vstack([above, np.where(slope > 0, -np.inf, height)])

        # By knot and by pair of lines, the greatest part that the second can have in the mean.
        first, second = above.clip(0)[:, :, None], above[:, None, :]
        part = np.where(second < 0, first / (first - second).clip(ROUNDING), 1.0)
        mean = bound[:, None] + np.minimum(part[:-1], part[1:]) * (bound - bound[:, None])
        covers = np.minimum(above[:-1], above[1:]) >= 0
        return knots, np.where(covers, mean.max(axis=2), -np.inf).max(axis=1)
