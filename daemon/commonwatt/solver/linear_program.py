"""Linear and mixed-integer programs are solved by HiGHS, which no other module imports."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Status
from numpy.typing import ArrayLike

from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.embargo import require_solver
from commonwatt.solver.formulation import Block, Formulation, Solution, Symbol
from commonwatt.solver.outcome import Infeasible, NoSolution, OutOfTime
from commonwatt.solver.stopwatch import Deadline

DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4
# Steepest-edge pricing works out its weights afresh for each warm start, and Devex pricing does not.
DEVEX = {"simplex_dual_edge_weight_strategy": 1}

BREAKDOWNS = Status.kUnknown, Status.kSolveError, Status.kNotset
FAILURES = {
    Status.kInfeasible: Infeasible,
    Status.kUnboundedOrInfeasible: Infeasible,
    Status.kTimeLimit: OutOfTime,
}


class LinearProgram(Formulation):
    """One HiGHS instance is told what has changed before each solve, and starts from the basis it last had.

    HiGHS is not given the costs of squares, so a model that has any must add tangents or chords for them.
    """

    def __init__(
        self, constraints: Sequence[Symbol] = (), *, unit: float = 1.0, cost_unit: float = 1.0
    ) -> None:
        super().__init__(constraints, unit=unit, cost_unit=cost_unit)
        self._highs = highspy.Highs()
        self.configure(output_flag=False)
        self._integer: Flags = np.empty(0, np.bool_)
        self._sent = np.empty((4, 0))
        """The lower bounds, upper bounds, costs and integrality that HiGHS has."""
        self._basis_is_feasible = False

    def configure(self, **options: Any) -> None:
        """Set options of HiGHS, by its own names for them."""
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS has no option {name} that can be {value!r}")

    @contextmanager
    def configured(self, **options: Any) -> Iterator[None]:
        """Set options of HiGHS for the length of a `with` block."""
        before = {name: self._highs.getOptionValue(name)[1] for name in options}
        self.configure(**options)
        try:
            yield
        finally:
            self.configure(**before)

    def make_integer(self, block: Block, where: ArrayLike = True) -> None:
        """Make these columns integer where `where` is true, and continuous elsewhere."""
        self._assign(self._integrality(), block, where)

    def change_rows(self, rows: Integers, columns: Integers, factors: Floats, upper: Floats) -> None:
        """Give rows that have been solved new upper bounds, and a new table of factors in these columns."""
        self.row_upper[rows], self._basis_is_feasible = upper, False
        for row, unscaled in zip(rows.tolist(), factors * self._column_units[columns], strict=True):
            unit = self._row_units[row]
            _require(self._highs.changeRowBounds(row, self.row_lower[row] / unit, self.row_upper[row] / unit))
            for column, factor in zip(columns.tolist(), (unscaled / unit).tolist(), strict=True):
                self._highs.changeCoeff(row, column, factor)

    def solve(
        self,
        seconds: float = np.inf,
        *,
        gap: float = 0.0,
        start: Solution | None = None,
        target: float = -np.inf,
    ) -> Solution:
        """Return the optimum or the best that a mixed-integer search found, or else raise `NoSolution`.

        A search begins from `start`, and ends within the relative `gap` or at an objective of `target`.
        """
        require_solver()
        deadline, highs = Deadline(seconds), self._highs
        if deadline.is_past:
            raise OutOfTime("the time limit was reached")
        self._send_columns()
        self._send_rows()
        # A basis stays feasible when only costs change, and then the primal method needs fewer pivots.
        method = PRIMAL_SIMPLEX if self._basis_is_feasible else DUAL_SIMPLEX
        self.configure(simplex_strategy=method, mip_rel_gap=gap, objective_target=target / self.cost_unit)
        if start is not None:
            given = highspy.HighsSolution()
            given.col_value = start.values / self._column_units
            highs.setSolution(given)
        if self._run(deadline) in BREAKDOWNS:
            highs.clearSolver()  # A warm basis can be too ill-conditioned to finish from.
            self._run(deadline)
        return self._solution()

    def reduced_costs(self) -> Floats:
        """Return the duals of all columns in the latest solve."""
        duals: Floats = np.array(self._highs.getSolution().col_dual)
        return duals * self.cost_unit / self._column_units

    def _run(self, deadline: Deadline) -> Status:
        # HiGHS times a linear solve from the instance's first run, and a mixed-integer one from now.
        spent = 0.0 if self._integer.any() else self._highs.getRunTime()
        self.configure(time_limit=spent + max(deadline.seconds_left, 0.0))
        self._highs.run()
        status: Status = self._highs.getModelStatus()
        return status

    def _solution(self) -> Solution:
        highs, is_search = self._highs, bool(self._integer.any())
        status, info = highs.getModelStatus(), highs.getInfo()
        objective, finished = info.objective_function_value * self.cost_unit, status == Status.kOptimal
        bound = info.mip_dual_bound * self.cost_unit if is_search else objective
        self._basis_is_feasible = finished and not is_search
        if not finished and not (
            is_search and info.primal_solution_status == highspy.kSolutionStatusFeasible
        ):
            was_stopped = is_search and status in (Status.kSolutionLimit, Status.kTimeLimit)
            reason = f"the solver ended with: {highs.modelStatusToString(status).lower()}"
            raise FAILURES.get(status, NoSolution)(reason, bound if was_stopped else -np.inf)
        found = highs.getSolution()
        values = np.array(found.col_value) * self._column_units
        duals = np.array(found.row_dual) * self.cost_unit / self._row_units
        return Solution(self, objective, bound, values, duals, finished)

    def _integrality(self) -> Flags:
        if added := len(self.lower) - len(self._integer):
            self._integer = np.append(self._integer, np.zeros(added, np.bool_))
        return self._integer

    def _send_columns(self) -> None:
        """HiGHS takes time over each column that it is given, so it gets only the new and the changed."""
        highs, units, known = self._highs, self._column_units, self._sent.shape[1]
        lower, upper, costs = self.lower / units, self.upper / units, self.costs * units / self.cost_unit
        wanted = np.array([lower, upper, costs, self._integrality()])
        if added := len(units) - known:
            none = np.empty(0, np.int32)
            _require(highs.addCols(added, costs[known:], lower[known:], upper[known:], 0, none, none, none))
            self._sent = np.hstack([self._sent, wanted[:, known:]])
            self._sent[3, known:] = False
        new_lower, new_upper, new_cost, new_type = wanted != self._sent
        # Resending bounds makes HiGHS forget its last solution, from which a search would start unasked.
        changes = new_lower | new_upper | new_type, new_cost, new_type
        moved, repriced, retyped = (np.flatnonzero(flags).astype(np.int32) for flags in changes)
        if len(moved):
            _require(highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved]))
        if len(repriced):
            _require(highs.changeColsCost(len(repriced), repriced, costs[repriced]))
        if len(retyped):
            highs.changeColsIntegrality(len(retyped), retyped, self._integer[retyped].astype(np.uint8))
        highs.changeObjectiveOffset(self.constant / self.cost_unit)
        self._sent = wanted
        self._basis_is_feasible &= not (added or len(moved))

    def _send_rows(self) -> None:
        first, width = self._highs.getNumRow(), len(self.lower)
        units = self._row_units[first:]
        if not len(units) and not self._entries:
            return
        rows, columns, factors = self._joined_entries()
        if (rows < first).any():
            raise ValueError("terms were added to a row that has been solved")
        factors = factors * self._column_units[columns] / self._row_units[rows]
        # HiGHS takes the entries row by row, and refuses two in one place.
        places, place_of_entry = np.unique((rows - first) * width + columns, return_inverse=True)
        rows, columns = np.divmod(places, width)
        starts = np.searchsorted(rows, np.arange(len(units)))
        bounds = self.row_lower[first:] / units, self.row_upper[first:] / units
        entries = starts.astype(np.int32), columns.astype(np.int32), np.bincount(place_of_entry, factors)
        _require(self._highs.addRows(len(units), *bounds, len(places), *entries))
        self._entries, self._basis_is_feasible = [], False


def _require(status: highspy.HighsStatus) -> None:
    """HiGHS leaves out data that it refuses, and would go on to solve another program."""
    if status == highspy.HighsStatus.kError:
        raise NoSolution("the solver refused a number as too large")
