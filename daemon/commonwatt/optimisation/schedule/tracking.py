"""This model adds the programme's volume and deviation to the schedule: Liu et al. (2025), eq. 44-47."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from commonwatt.optimisation.schedule.demand_response import Linearisation, Programme
from commonwatt.optimisation.schedule.model import MISSED_CHARGE, PRECISION, ScheduleModel
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.solver.formulation import Solution

# Per kWh, as a multiple of the most that a kWh can be worth. A car's target comes first.
MISSED_VOLUME = MISSED_CHARGE / 2


class TrackingModel(ScheduleModel):
    """The model's revenue is that of the last line given to `aim`."""

    def __init__(
        self,
        day: Portfolio,
        programme: Programme,
        *,
        pooled: bool = True,
        reused: bool = True,
        precision: float = PRECISION,
    ) -> None:
        self.programme = programme
        self._volume, self._declared, self._missed = cp.Variable(1), cp.Variable(1), cp.Variable(2)
        self._deviation = cp.Variable((2, len(programme.shape)))
        super().__init__(day, pooled=pooled, reused=reused, precision=precision)

    def constraints(self, day: Portfolio) -> list[cp.Constraint]:
        cells = self.programme.interval, np.arange(day.slots)
        energy = sparse.csr_array((np.full(day.slots, day.hours), cells)) @ self.grid.net_kw
        return [
            *super().constraints(day),
            self._volume == cp.sum(energy),
            self._volume == self._declared + self._missed[0] - self._missed[1],
            energy - self.programme.shape[:, None] @ self._volume == self._deviation[0] - self._deviation[1],
        ]

    def steepness(self) -> float:
        return super().steepness() + self.programme.incentive_per_kwh * (1 + 2 / self.programme.leniency)

    def penalty(self, solution: Solution) -> float:
        return super().penalty(solution) + self._per_missed_kwh * float(solution[self._missed].sum())

    def load(self, day: Portfolio) -> None:
        super().load(day)
        terms = self.programme
        self._per_missed_kwh = min(MISSED_VOLUME * self.worth, terms.keeping_per_kwh)
        self.program.bound(self._deviation, lower=0)
        if terms.declared_kwh is None:
            self.program.fix(self._missed, 0)
        else:
            self.program.fix(self._declared, terms.declared_kwh)
            self.program.bound(self._missed, lower=0)
            self.program.cost(self._missed, self.per_money * self._per_missed_kwh)

    def aim(self, line: Linearisation) -> None:
        incentive = self.per_money * self.programme.incentive_per_kwh
        self.program.cost(self._volume, -incentive * line.height)
        self.program.cost(self._deviation, incentive * line.slope / self.programme.leniency)
