"""Demand that shifts within the day (Liu et al. 2025, eq. 15-17), and its discomfort."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from commonwatt.optimisation.arrays import summed
from commonwatt.optimisation.schedule.part import NO_LIMIT, Weights, connection_of
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Flags, Floats
from commonwatt.solver.interior import InteriorProgram
from commonwatt.solver.linear_program import Formulation, Solution


class Shifting:
    def __init__(self, day: Portfolio, banded: bool) -> None:
        """If `banded`, a load behind a limit keeps a running sum, so that no row ties all of its slots."""
        shape = day.loads.up_kw.shape
        self._up, self._down, self._owed = cp.Variable(shape), cp.Variable(shape), cp.Variable(shape[0])
        self._square: cp.Variable | None = None
        self.connection = connection_of(day, day.loads.asset)
        self.moved_kw = self._up - self._down
        runs = banded & (self.connection != NO_LIMIT)
        at_once, running = np.flatnonzero(~runs), np.flatnonzero(runs)
        self.constraints: list[cp.Constraint] = []
        if len(at_once):
            self.constraints.append(day.hours * cp.sum(self.moved_kw[at_once], axis=1) == self._owed[at_once])
        self._running, self._so_far = running, cp.Variable((max(len(running), 1), day.slots))
        if len(running):
            before = self._so_far @ sparse.eye_array(day.slots, k=1)
            self.constraints.append(self._so_far == before + day.hours * self.moved_kw[running])

    def fits(self, day: Portfolio) -> bool:
        return np.array_equal(connection_of(day, day.loads.asset), self.connection)

    def bound(self, program: Formulation, day: Portfolio, present: Flags) -> None:
        here = present[day.loads.asset]
        up, down = day.loads.up_kw * here[:, None], day.loads.down_kw * here[:, None]
        program.bound(self._up, 0, up)
        program.bound(self._down, 0, down)
        least, most = -day.hours * down.sum(axis=1), day.hours * up.sum(axis=1)
        owed = np.clip(day.loads.owed_kwh, least, most)
        if len(self._running) < len(owed):
            program.fix(self._owed, owed)
        if len(self._running):
            last = np.arange(day.slots) == day.slots - 1
            lower, upper = (np.where(last, owed[:, None], kwh[:, None]) for kwh in (least - 1, most + 1))
            program.bound(self._so_far, lower[self._running], upper[self._running])

    def cost(self, program: Formulation, day: Portfolio, weights: Weights) -> None:
        program.cost(self._up, weights.movement)
        program.cost(self._down, weights.movement)
        if isinstance(program, InteriorProgram):
            program.cost_of_square(self._up, weights.money * day.loads.discomfort)
            program.cost_of_square(self._down, weights.money * day.loads.discomfort)
            return
        if self._square is None and day.loads.discomfort.any():
            self._square = cp.Variable(self._up.shape)
            program.declare(self._square)
            program.bound(self._square, lower=0)
        if self._square is not None:
            program.cost(self._square, weights.money * day.loads.discomfort)

    def read(self, solution: Solution, day: Portfolio) -> Floats:
        return summed(solution[self._up] - solution[self._down], day.loads.asset, len(day.asset_ids))

    def refine(self, program: Formulation, solution: Solution, day: Portfolio, tolerance: float) -> bool:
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
