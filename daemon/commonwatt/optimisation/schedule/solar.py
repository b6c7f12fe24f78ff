"""Curtailment (Liu et al. 2025, eq. 14). Panels behind the same limit, or behind none, act as one."""

import cvxpy as cp
import numpy as np

from commonwatt.optimisation.arrays import summed
from commonwatt.optimisation.schedule.part import Weights, connection_of
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Flags, Floats
from commonwatt.solver.linear_program import Formulation, Solution


class SolarModel:
    def __init__(self, day: Portfolio) -> None:
        self.connection, self._pool = np.unique(connection_of(day, day.panels.asset), return_inverse=True)
        self.moved_kw = cp.Variable((len(self.connection), day.slots))
        self.constraints: list[cp.Constraint] = []

    def fits(self, day: Portfolio) -> bool:
        return np.array_equal(connection_of(day, day.panels.asset), self.connection[self._pool])

    def bound(self, program: Formulation, day: Portfolio, present: Flags) -> None:
        available = day.panels.curtailable_kw * present[day.panels.asset, None]
        pooled = summed(available, self._pool, len(self.connection))
        self._part_of_pool = available / np.where(pooled > 0, pooled, 1)[self._pool]
        program.bound(self.moved_kw, 0, pooled)

    def cost(self, program: Formulation, day: Portfolio, weights: Weights) -> None:
        program.cost(self.moved_kw, weights.movement)

    def read(self, solution: Solution, day: Portfolio) -> Floats:
        curtailed = solution[self.moved_kw][self._pool] * self._part_of_pool
        return summed(curtailed, day.panels.asset, len(day.asset_ids))
