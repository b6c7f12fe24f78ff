"""A model that is written once in cvxpy and then solved again and again with other bounds and costs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from commonwatt.schema import Floats
from commonwatt.solver.embargo import require_solver
from commonwatt.solver.outcome import PlanFailed

Indices = NDArray[np.int32]

DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4


@dataclass(frozen=True)
class Solution:
    objective: float
    bound: float
    finished: bool
    """False if the time limit ended the search."""
    _program: "Formulation"
    _values: Floats
    _duals: Floats

    def __getitem__(self, variable: cp.Variable) -> Floats:
        return self._values[self._program.columns(variable)]

    def price(self, constraint: cp.Constraint) -> Floats:
        """How the objective grows with `b` in `a == b`. It means nothing while any variable is whole."""
        return self._duals[self._program.rows(constraint)]


class Formulation(ABC):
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
        self._lower, self._upper, self._costs = np.empty(0), np.empty(0), np.empty(0)
        self._columns: dict[int, Indices] = {}
        self._add_columns(matrix.shape[1])
        self._add_rows(matrix, lower, upper)

    @abstractmethod
    def solve(self, seconds: float = np.inf) -> Solution:
        """Raises `PlanFailed` if there is no solution, or none within the time."""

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
        self._lower[columns], self._upper[columns] = lower, upper

    def fix(self, variable: cp.Variable, value: ArrayLike) -> None:
        self.bound(variable, value, value)

    def cost(self, variable: cp.Variable, cost: ArrayLike) -> None:
        self._costs[self.columns(variable)] = cost

    def add_cuts(self, terms: Sequence[tuple[Indices, ArrayLike]], upper: ArrayLike) -> None:
        """One row `sum(factor x column) <= upper` for each element of the terms' (columns, factors)."""
        shape = terms[0][0].shape
        columns = np.stack([columns.ravel() for columns, _ in terms], axis=1)
        factors = np.stack([np.broadcast_to(factor, shape).ravel() for _, factor in terms], axis=1)
        starts = np.arange(len(columns) + 1) * len(terms)
        matrix = sparse.csr_array(
            (factors.ravel(), columns.ravel(), starts), (len(columns), len(self._costs))
        )
        self._add_rows(matrix, np.full(len(columns), -np.inf), np.full(shape, upper, float).ravel())

    def _add_columns(self, count: int) -> None:
        free = np.full(count, np.inf)
        self._lower, self._upper = np.append(self._lower, -free), np.append(self._upper, free)
        self._costs = np.append(self._costs, np.zeros(count))

    @abstractmethod
    def _add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        """Each row is an equation, or has no lower end."""


class Program(Formulation):
    """Solved in one HiGHS instance, which starts each time from the basis it last had."""

    def __init__(self, constraints: Sequence[cp.Constraint]) -> None:
        self._highs = highspy.Highs()
        self.configure(output_flag=False)
        self._has_basis = False
        self._whole: set[int] = set()
        self._given = np.empty((3, 0))
        """The bounds and costs that HiGHS has."""
        super().__init__(constraints)

    @property
    def seconds(self) -> float:
        """The time spent in all solves so far, by the solver's own clock."""
        return float(self._highs.getRunTime())

    def configure(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def make_whole(self, variable: cp.Variable, where: ArrayLike = True) -> None:
        """Integer where true, continuous elsewhere."""
        columns, whole = self.columns(variable).ravel(), np.broadcast_to(where, variable.shape).flatten()
        self._has_basis = False
        self._whole = self._whole.difference(columns.tolist()).union(columns[whole].tolist())
        self._highs.changeColsIntegrality(len(columns), columns, whole.astype(np.uint8))

    def solve(self, seconds: float = np.inf, gap: float = 0.0) -> Solution:
        require_solver()
        highs = self._highs
        self._give_changes()
        # HiGHS times a linear solve from the instance's first run, and a mixed-integer one from now.
        spent = 0.0 if self._whole else self.seconds
        self.configure(time_limit=spent + max(seconds, 0.0), mip_rel_gap=gap)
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
        self._has_basis = not searched
        bound = info.mip_dual_bound if searched else objective
        return Solution(objective, bound, finished, self, np.array(found.col_value), np.array(found.row_dual))

    def _give_changes(self) -> None:
        """HiGHS takes time over each column it is given, so it gets only those that differ."""
        lower, upper, costs = self._given
        moved = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        # A basis stays feasible when only costs change, and then the primal method needs the fewer pivots.
        stays_feasible = self._has_basis and not len(moved)
        self.configure(simplex_strategy=PRIMAL_SIMPLEX if stays_feasible else DUAL_SIMPLEX)
        if len(moved):
            self._highs.changeColsBounds(len(moved), moved, self._lower[moved], self._upper[moved])
        repriced = np.flatnonzero(costs != self._costs).astype(np.int32)
        if len(repriced):
            self._highs.changeColsCost(len(repriced), repriced, self._costs[repriced])
        self._given = np.array([self._lower, self._upper, self._costs])

    def _add_columns(self, count: int) -> None:
        super()._add_columns(count)
        free = np.full(count, np.inf)
        self._highs.addVars(count, -free, free)
        self._given = np.hstack([self._given, [-free, free, np.zeros(count)]])

    def _add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        self._has_basis = False
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(matrix.shape[0], lower, upper, matrix.nnz, starts, columns, matrix.data)


def _block(first: int, shape: tuple[int, ...]) -> Indices:
    """cvxpy lays arrays out column by column."""
    return np.arange(first, first + int(np.prod(shape)), dtype=np.int32).reshape(shape, order="F")
