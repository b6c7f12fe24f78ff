"""Demand that shifts within the day (Liu et al. 2025, eq. 15-17), and its discomfort."""

import cvxpy as cp
import numpy as np

from commonwatt.optimisation.program import Program, Solution
from commonwatt.optimisation.schedule.part import Weights, connection_of
from commonwatt.optimisation.schedule.portfolio import Portfolio, summed
from commonwatt.schema import Flags, Floats


class Shifting:
    def __init__(self, day: Portfolio) -> None:
        shape = day.loads.up_kw.shape
        self._up, self._down, self._owed = cp.Variable(shape), cp.Variable(shape), cp.Variable(shape[0])
        self._square: cp.Variable | None = None
        self.connection = connection_of(day, day.loads.asset)
        self.moved_kw = self._up - self._down
        self.constraints = [day.hours * cp.sum(self.moved_kw, axis=1) == self._owed]

    def fits(self, day: Portfolio) -> bool:
        return np.array_equal(connection_of(day, day.loads.asset), self.connection)

    def bound(self, program: Program, day: Portfolio, present: Flags) -> None:
        here = present[day.loads.asset]
        up, down = day.loads.up_kw * here[:, None], day.loads.down_kw * here[:, None]
        program.bound(self._up, 0, up)
        program.bound(self._down, 0, down)
        least, most = -day.hours * down.sum(axis=1), day.hours * up.sum(axis=1)
        program.fix(self._owed, np.clip(day.loads.owed_kwh, least, most))

    def cost(self, program: Program, day: Portfolio, weights: Weights) -> None:
        program.cost(self._up, weights.movement)
        program.cost(self._down, weights.movement)
        if self._square is None and day.loads.discomfort.any():
            self._square = cp.Variable(self._up.shape)
            program.declare(self._square)
            program.bound(self._square, lower=0)
        if self._square is not None:
            program.cost(self._square, weights.money * day.loads.discomfort)

    def read(self, solution: Solution, day: Portfolio) -> Floats:
        return summed(solution[self._up] - solution[self._down], day.loads.asset, len(day.asset_ids))

    def refine(self, program: Program, solution: Solution, day: Portfolio, tolerance: float) -> bool:
        """Add tangents under the squares if they hide more money than `tolerance`.

        A tangent of x² holds whatever the data, so those of one solve serve the next (Kelley 1960).
        """
        if self._square is None:
            return False
        shift = solution[self._up] - solution[self._down]
        hidden = shift**2 - solution[self._square]
        money = day.hours * day.loads.discomfort * np.where(hidden > 1e-6, hidden, 0)
        if money.sum() <= tolerance:
            return False
        where = money > tolerance / money.size
        up, down, square = (program.columns(v)[where] for v in (self._up, self._down, self._square))
        program.add_cuts([(up, 2 * shift[where]), (down, -2 * shift[where]), (square, -1)], shift[where] ** 2)
        return True
