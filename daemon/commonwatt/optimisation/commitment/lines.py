"""The network's rows. A line's limit enters the model only once a plan has broken it."""

import numpy as np

from commonwatt.optimisation.commitment.matrix import Matrix, Point
from commonwatt.optimisation.commitment.power_flow import PowerFlow
from commonwatt.schema import Integers


class Lines:
    def __init__(self, matrix: Matrix, flow: PowerFlow, balance: Integers) -> None:
        self._matrix, self._flow, self._known = matrix, flow, 0
        self._injected = matrix.columns(np.ones(balance.shape), -np.inf)
        matrix.put(balance, [(self._injected, -1.0)])
        islands = matrix.rows(np.ones((flow.island.max() + 1, balance.shape[1])), lower=0.0, upper=0.0)
        matrix.put(islands[flow.island], [(self._injected, 1.0)])
        self._add_watched()

    def refine(self, point: Point) -> bool:
        """Add limits that this point breaks, or that another model of the same network has found."""
        self._flow.watch(point[self._injected])
        return self._add_watched()

    def _add_watched(self) -> bool:
        limits = np.array(list(self._flow.watched)[self._known :], np.int64).reshape(-1, 4)
        self._known += len(limits)
        limits = limits[limits[:, 2] < self._injected.shape[1]]
        if not len(limits):
            return False
        factors, most_kw = self._flow.rows(limits)
        terms = [(self._injected.T[limits[:, 2]], factors)]
        self._matrix.rows(np.ones((len(limits), 1)), terms, upper=most_kw[:, None])
        return True
