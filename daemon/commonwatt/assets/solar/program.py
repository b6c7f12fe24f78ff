"""Curtailment follows Liu et al. (2025), eq. 14. Panels behind the same limit, or behind none, act as one."""

import cvxpy as cp
import numpy as np

from commonwatt.arrays import summed
from commonwatt.assets.program import Part, Weights
from commonwatt.assets.solar.model import Panels
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.formulation import Formulation, Solution


class Curtailment(Part[Panels]):
    def __init__(self, panels: Panels, connection: Integers, *, pooled: bool, banded: bool) -> None:
        self.connection, self._pool = np.unique(connection, return_inverse=True)
        self.moved_kw = self._curtailed = cp.Variable((len(self.connection), panels.up_kw.shape[1]))
        self.constraints = []

    def fits(self, block: Panels, connection: Integers) -> bool:
        return np.array_equal(connection, self.connection[self._pool])

    def bound(self, program: Formulation, block: Panels, present: Flags) -> None:
        available = block.up_kw * present[:, None]
        pooled = summed(available, self._pool, len(self.connection))
        self._part_of_pool = available / np.where(pooled > 0, pooled, 1)[self._pool]
        program.bound(self._curtailed, 0, pooled)

    def cost(self, program: Formulation, block: Panels, weights: Weights) -> None:
        program.cost(self._curtailed, weights.movement)

    def read(self, solution: Solution) -> Floats:
        curtailed: Floats = solution[self._curtailed][self._pool] * self._part_of_pool
        return curtailed
