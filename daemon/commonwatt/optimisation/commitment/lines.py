"""The network's rows are added lazily: a line's limit enters the model only once a plan has broken it."""

import numpy as np

from commonwatt.optimisation.commitment.power_flow import PowerFlow
from commonwatt.schema import Integers
from commonwatt.solver.formulation import Formulation, Solution


class LineLimits:
    def __init__(self, program: Formulation, flow: PowerFlow, balance: Integers) -> None:
        self._program, self._flow, self._known = program, flow, 0
        self._injected = program.add_columns(np.full(balance.shape, -np.inf))
        program.add_terms(balance, [(self._injected, -1.0)])
        islands = program.add_rows(lower=0.0, upper=np.zeros((flow.island.max() + 1, balance.shape[1])))
        program.add_terms(islands[flow.island], [(self._injected, 1.0)])
        self._add_monitored()

    def refine(self, solution: Solution) -> bool:
        """Add limits that this point breaks, or that another model of the same network has found."""
        self._flow.monitor(solution[self._injected])
        return self._add_monitored()

    def _add_monitored(self) -> bool:
        limits = np.array(list(self._flow.monitored)[self._known :], np.int64).reshape(-1, 4)
        self._known += len(limits)
        limits = limits[limits[:, 2] < self._injected.shape[1]]
        if not len(limits):
            return False
        factors, most_kw = self._flow.rows(limits)
        terms = [(self._injected.T[limits[:, 2]], factors)]
        self._program.add_rows(terms, upper=most_kw[:, None])
        return True
