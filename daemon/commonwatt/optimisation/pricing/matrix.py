"""A linear program that is put together from blocks of columns and rows."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from commonwatt.schema import Floats, Integers
from commonwatt.solver.stopwatch import Deadline


class PricingMatrix:
    """Blocks are arrays of indices, in any shape."""

    def __init__(self) -> None:
        self.lower, self.upper, self.cost = np.empty(0), np.empty(0), np.empty(0)
        self.row_lower, self.row_upper = np.empty(0), np.empty(0)
        self._terms: list[list[Any]] = []

    def columns(self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0) -> Integers:
        lower, upper, cost = np.broadcast_arrays(lower, upper, cost)
        block = len(self.cost) + np.arange(cost.size).reshape(cost.shape)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.cost = np.append(self.cost, cost)
        return block

    def rows(self, lower: ArrayLike, upper: ArrayLike) -> Integers:
        lower, upper = np.broadcast_arrays(lower, upper)
        block = len(self.row_lower) + np.arange(lower.size).reshape(lower.shape)
        self.row_lower, self.row_upper = np.append(self.row_lower, lower), np.append(self.row_upper, upper)
        return block

    def add(self, rows: Integers, columns: Integers, factors: ArrayLike = 1.0) -> None:
        self._terms.append([each.ravel() for each in np.broadcast_arrays(rows, columns, factors)])

    def table(self) -> Any:
        rows, columns, factors = map(np.concatenate, zip(*self._terms, strict=True))
        shape = len(self.row_lower), len(self.cost)
        table = sparse.csr_array((factors.astype(np.float64), (rows, columns)), shape)
        table.eliminate_zeros()
        return table

    def loaded(self, **options: Any) -> Any:
        """A HiGHS instance that minimises the cost."""
        highs, table, count = highspy.Highs(), self.table(), len(self.cost)
        for name, value in {"output_flag": False, **options}.items():
            highs.setOptionValue(name, value)
        highs.addVars(count, self.lower, self.upper)
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), self.cost)
        starts, columns = table.indptr[:-1].astype(np.int32), table.indices.astype(np.int32)
        highs.addRows(table.shape[0], self.row_lower, self.row_upper, table.nnz, starts, columns, table.data)
        return highs


def optimum(highs: Any, deadline: Deadline) -> Floats | None:
    """Of a linear program, if it has one and there is time to find it."""
    highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline.seconds_left, 0.0))
    highs.run()
    is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(highs.getSolution().col_value) if is_solved else None
