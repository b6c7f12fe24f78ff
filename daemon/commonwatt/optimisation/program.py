"""A model that is written once in cvxpy and then solved again and again in one warm HiGHS instance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from commonwatt.optimisation.outcome import PlanFailed
from commonwatt.schema import Floats

Indices = NDArray[np.int32]


@dataclass(frozen=True)
class Solution:
    objective: float
    bound: float
    finished: bool
    """False if the time limit ended the search."""
    _program: "Program"
    _values: Floats
    _duals: Floats

    def __getitem__(self, variable: cp.Variable) -> Floats:
        return self._values[self._program.columns(variable)]

    def price(self, constraint: cp.Constraint) -> Floats:
        """How the objective grows with `b` in `a == b`. It means nothing while any variable is whole."""
        return self._duals[self._program.rows(constraint)]


class Program:
    """Minimises a linear cost under linear constraints.

    cvxpy supplies only the matrix. Whatever changes between solves is a bound or a cost of a variable, so
    data that varies is declared as a variable and then fixed. Variables start free, continuous and costless.
    """

    def __init__(self, constraints: Sequence[cp.Constraint]) -> None:
        data = cp.Problem(cp.Minimize(0), list(constraints)).get_problem_data(cp.CLARABEL)[0]
        compiled = data[cp.settings.PARAM_PROB]
        self._first_column: dict[int, int] = dict(compiled.var_id_to_col)
        ends = np.cumsum([constraint.size for constraint in compiled.constraints])
        self._first_row = {c.id: int(end) - c.size for c, end in zip(compiled.constraints, ends, strict=True)}

        matrix, upper = sparse.csr_array(data["A"]), data["b"]
        lower = np.where(np.arange(len(upper)) < data["dims"].zero, upper, -np.inf)
        self._highs = highspy.Highs()
        self.configure(output_flag=False)
        # HiGHS takes time over each column it is given, so it gets only those that differ from these.
        self._lower, self._upper, self._costs = np.empty(0), np.empty(0), np.empty(0)
        self._columns: dict[int, Indices] = {}
        self._add_columns(matrix.shape[1])
        self._add_rows(matrix, lower, upper)

    @property
    def seconds(self) -> float:
        """The time spent in all solves so far, by the solver's own clock."""
        return float(self._highs.getRunTime())

    def configure(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def declare(self, variable: cp.Variable) -> None:
        """Add a variable that no constraint names, for cuts to use."""
        self._first_column[variable.id] = len(self._costs)
        self._add_columns(variable.size)

    def columns(self, variable: cp.Variable) -> Indices:
        if variable.id not in self._columns:
            self._columns[variable.id] = _block(self._first_column[variable.id], variable.shape)
        return self._columns[variable.id]

    def rows(self, constraint: cp.Constraint) -> Indices:
        return _block(self._first_row[constraint.id], constraint.shape)

    def bound(self, variable: cp.Variable, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        columns = self.columns(variable)
        changed = columns[(self._lower[columns] != lower) | (self._upper[columns] != upper)]
        if len(changed):
            self._lower[columns], self._upper[columns] = lower, upper
            self._highs.changeColsBounds(len(changed), changed, self._lower[changed], self._upper[changed])

    def fix(self, variable: cp.Variable, value: ArrayLike) -> None:
        self.bound(variable, value, value)

    def cost(self, variable: cp.Variable, cost: ArrayLike) -> None:
        columns = self.columns(variable)
        changed = columns[self._costs[columns] != cost]
        if len(changed):
            self._costs[columns] = cost
            self._highs.changeColsCost(len(changed), changed, self._costs[changed])

    def make_whole(self, variable: cp.Variable, where: ArrayLike = True) -> None:
        """Integer where true, continuous elsewhere."""
        columns, whole = self.columns(variable).ravel(), np.broadcast_to(where, variable.shape).flatten()
        self._highs.changeColsIntegrality(len(columns), columns, whole.astype(np.uint8))

    def add_cuts(self, terms: Sequence[tuple[Indices, ArrayLike]], upper: ArrayLike) -> None:
        """One row `sum(factor x column) <= upper` for each element of the terms' (columns, factors)."""
        shape = terms[0][0].shape
        columns = np.stack([columns.ravel() for columns, _ in terms], axis=1)
        factors = np.stack([np.broadcast_to(factor, shape).ravel() for _, factor in terms], axis=1)
        starts = np.arange(len(columns) + 1) * len(terms)
        matrix = sparse.csr_array(
            (factors.ravel(), columns.ravel(), starts), (len(columns), len(self._costs))
        )
        self._add_rows(matrix, np.full(len(columns), -np.inf), np.broadcast_to(upper, shape).ravel())

    def solve(self, seconds: float = np.inf, gap: float = 0.0) -> Solution:
        highs = self._highs
        # The limit is on the instance's whole life, not on one run.
        self.configure(time_limit=self.seconds + max(seconds, 0.0), mip_rel_gap=gap)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
            highs.clearSolver()  # A warm basis can be too ill-conditioned to finish from.
            highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        finished = status == highspy.HighsModelStatus.kOptimal
        searched = info.mip_node_count >= 0
        if not finished and not (searched and info.primal_solution_status == highspy.kSolutionStatusFeasible):
            raise PlanFailed(f"the solver ended with: {highs.modelStatusToString(status).lower()}")
        found, objective = highs.getSolution(), info.objective_function_value
        bound = info.mip_dual_bound if searched else objective
        return Solution(objective, bound, finished, self, np.array(found.col_value), np.array(found.row_dual))

    def _add_columns(self, count: int) -> None:
        free = np.full(count, np.inf)
        self._highs.addVars(count, -free, free)
        self._lower, self._upper = np.append(self._lower, -free), np.append(self._upper, free)
        self._costs = np.append(self._costs, np.zeros(count))

    def _add_rows(self, matrix: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(matrix.shape[0], lower, upper, matrix.nnz, starts, columns, matrix.data)


def _block(first: int, shape: tuple[int, ...]) -> Indices:
    """cvxpy lays arrays out column by column."""
    return np.arange(first, first + int(np.prod(shape)), dtype=np.int32).reshape(shape, order="F")
