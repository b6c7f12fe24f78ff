"""The search keeps its best plan so far here, with the proof of how good that is."""

import numpy as np

from commonwatt.optimisation.commitment.dispatch import CostedDispatch
from commonwatt.optimisation.commitment.system import PowerSystem

# The solver proves nothing finer than this fraction of the day's turnover.
PRECISION = 1e-8


class Incumbent:
    def __init__(self, system: PowerSystem, wanted_gap: float) -> None:
        self._system, self.wanted_gap = system, wanted_gap
        self.best: CostedDispatch | None = None
        self.soft = False
        """Whether it is proven that every plan has a shortfall."""
        self._bound = -np.inf

    def allow_shortfalls(self) -> None:
        self.soft, self._bound = True, -np.inf

    def consider(self, found: CostedDispatch) -> None:
        self.best = min(self.best or found, found, key=lambda each: (bool(each.shortfalls), each.cost))

    def prove(self, hourly_bound: float) -> None:
        """Raise the bound to that of a model, which must leave every unit free."""
        self._bound = max(self._bound, hourly_bound * self._system.case.hours)

    @property
    def bound(self) -> float:
        """A bound on plans without a shortfall says nothing about one that has any."""
        return -np.inf if self.best and self.best.shortfalls and not self.soft else self._bound

    @property
    def is_proven(self) -> bool:
        return self.best is not None and gap(self._system, self.best.cost, self.bound) <= self.wanted_gap


def gap(system: PowerSystem, cost: float, bound: float) -> float:
    if cost - bound <= precision(system, cost):
        return 0.0
    return (cost - bound) / (abs(cost) or abs(bound))


def precision(system: PowerSystem, cost: float) -> float:
    """Return the least difference in cost that the solver can prove."""
    case = system.case
    return PRECISION * max(case.hours * float(np.abs(case.net_price * case.baseline_kw).sum()), abs(cost))
