"""Demand shifts within the day at a cost in discomfort, as in Liu et al. (2025), eq. 15-17."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from commonwatt.assets.load.model import Loads
from commonwatt.assets.program import Part, Weights
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.formulation import Formulation, Solution
from commonwatt.solver.interior import InteriorProgram


class Shifting(Part[Loads]):
    def __init__(self, loads: Loads, connection: Integers, *, pooled: bool, banded: bool) -> None:
        """If `banded`, a load behind a limit keeps a running sum, so that no row ties all of its slots."""
        shape = (_, slots) = loads.up_kw.shape
        self._up, self._down, self._owed = cp.Variable(shape), cp.Variable(shape), cp.Variable(shape[0])
        self._square: cp.Variable | None = None
        self.connection = connection
        self.moved_kw = self._up - self._down
        runs = banded & (connection >= 0)
        at_once, running = np.flatnonzero(~runs), np.flatnonzero(runs)
        self.constraints = []
        if len(at_once):
            self.constraints.append(
                loads.hours * cp.sum(self.moved_kw[at_once], axis=1) == self._owed[at_once]
            )
        self._running, self._so_far = running, cp.Variable((max(len(running), 1), slots))
        if len(running):
            before = self._so_far @ sparse.eye_array(slots, k=1)
            self.constraints.append(self._so_far == before + loads.hours * self.moved_kw[running])

    def fits(self, block: Loads, connection: Integers) -> bool:
        return np.array_equal(connection, self.connection)

    def bound(self, program: Formulation, block: Loads, present: Flags) -> None:
        up, down = block.up_kw * present[:, None], block.down_kw * present[:, None]
        program.bound(self._up, 0, up)
        program.bound(self._down, 0, down)
        least, most = -block.hours * down.sum(axis=1), block.hours * up.sum(axis=1)
        owed = np.clip(block.owed_kwh, least, most)
        if len(self._running) < len(owed):
            program.fix(self._owed, owed)
        if len(self._running):
            last = np.arange(up.shape[1]) == up.shape[1] - 1
            lower, upper = (np.where(last, owed[:, None], kwh[:, None]) for kwh in (least - 1, most + 1))
            program.bound(self._so_far, lower[self._running], upper[self._running])

    def cost(self, program: Formulation, block: Loads, weights: Weights) -> None:
        program.cost(self._up, weights.movement)
        program.cost(self._down, weights.movement)
        if isinstance(program, InteriorProgram):
            program.cost_of_square(self._up, weights.money * block.discomfort)
            program.cost_of_square(self._down, weights.money * block.discomfort)
            return
        if self._square is None and block.discomfort.any():
            self._square = cp.Variable(self._up.shape)
            program.declare(self._square)
            program.bound(self._square, lower=0)
        if self._square is not None:
            program.cost(self._square, weights.money * block.discomfort)

    def read(self, solution: Solution) -> Floats:
        return solution[self._up] - solution[self._down]

    def refine(self, program: Formulation, solution: Solution, block: Loads, tolerance: float) -> bool:
        """Add tangents under the squares if they hide more money than `tolerance`.

        A tangent of x² holds whatever the data, so those of one solve serve the next (Kelley 1960).
        """
        if self._square is None:
            return False
        shift = solution[self._up] - solution[self._down]
        hidden = shift**2 - solution[self._square]
        money = block.hours * block.discomfort * np.where(hidden > 1e-6, hidden, 0)
        if money.sum() <= tolerance:
            return False
        where = money > tolerance / money.size
        up, down, square = (program.columns(v)[where] for v in (self._up, self._down, self._square))
        program.add_cuts([(up, 2 * shift[where]), (down, -2 * shift[where]), (square, -1)], shift[where] ** 2)
        return True
