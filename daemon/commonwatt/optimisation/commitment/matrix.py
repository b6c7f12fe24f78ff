"""A linear programme, written as arrays of row and column numbers and solved in one warm HiGHS instance.

Dispatch builds a model in every slot and the search adds rows as it goes, and cvxpy takes longer to compile
either than HiGHS takes to solve it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.schema import Floats, Integers
from commonwatt.solver.embargo import require_solver
from commonwatt.solver.outcome import OutOfTime, PlanFailed

# Stands for a row or a column that was left out. Its entries are dropped and its value is zero.
ABSENT = -1

# A sum of columns times factors, element by element.
Terms = Sequence[tuple[Integers, Any]]


class NotFound(PlanFailed):
    """The solver ended without a point."""


class Infeasible(NotFound):
    """No point keeps all the rows."""


@dataclass(frozen=True)
class Point:
    cost: float
    bound: float
    values: Floats
    duals: Floats

    def __getitem__(self, columns: Integers) -> Floats:
        return self.values[columns]


class Matrix:
    """Takes kW and money per hour, and scales them, since the solver's tolerances are absolute."""

    def __init__(self, unit_kw: float, unit_price: float) -> None:
        import highspy  # Only a case that needs a solver pays for loading it.

        self.unit_kw, self.unit_money = unit_kw, unit_kw * unit_price
        self.constant = 0.0
        self.lower, self.upper, self.square = np.empty(0), np.empty(0), np.empty(0)
        self.switch = np.empty(0, np.int64)
        self.linear, self._unit, self._row_unit = np.empty(0), np.empty(0), np.empty(0)
        self._new_rows: list[Floats] = []
        self._new_entries: list[tuple[Integers, Integers, Floats]] = []
        self._whole: set[int] = set()
        self._highs = highspy.Highs()
        self.configure(output_flag=False)

    def configure(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def options(self, *names: str) -> dict[str, Any]:
        current = self._highs.getOptions()
        return {name: getattr(current, name) for name in names}

    def columns(
        self,
        where: ArrayLike,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        *,
        square: ArrayLike = 0.0,
        switch: ArrayLike = ABSENT,
        unit: ArrayLike | None = None,
    ) -> Integers:
        """A column wherever `where` is true, of power unless another `unit` is given.

        `square` is the cost of its square, and `switch` a column without which it is zero. The solver sees
        neither: they are for squares.py to read.
        """
        numbers, pick = _numbered(where, len(self.linear))
        self.lower, self.upper = np.append(self.lower, pick(lower)), np.append(self.upper, pick(upper))
        self.linear, self.square = np.append(self.linear, pick(cost)), np.append(self.square, pick(square))
        self.switch = np.append(self.switch, pick(switch))
        self._unit = np.append(self._unit, pick(self.unit_kw if unit is None else unit))
        return numbers

    def rows(
        self,
        where: ArrayLike,
        terms: Terms = (),
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        unit: ArrayLike | None = None,
    ) -> Integers:
        """A row wherever `where` is true. More can be `put` in it until the next solve."""
        numbers, pick = _numbered(where, len(self._row_unit))
        units = pick(self.unit_kw if unit is None else unit)
        self._row_unit = np.append(self._row_unit, units)
        self._new_rows.append(np.array([pick(lower), pick(upper)]) / units)
        if len(units):
            self.put(numbers, terms)
        return numbers

    def put(self, rows: Integers, terms: Terms) -> None:
        """Add terms to rows. They broadcast, so that a row of fewer dimensions takes a sum."""
        for term in terms:
            row, column, factor = np.broadcast_arrays(rows, *term)
            kept = (row != ABSENT) & (column != ABSENT) & (factor != 0)
            self._new_entries.append((row[kept], column[kept], factor[kept]))

    def bound(self, columns: Integers, lower: ArrayLike, upper: ArrayLike) -> None:
        self._send()
        at, (low, high) = _present(columns, lower, upper)
        self.lower[at], self.upper[at] = low, high
        self._highs.changeColsBounds(len(at), at, low / self._unit[at], high / self._unit[at])

    def cost(self, columns: Integers, cost: ArrayLike) -> None:
        self._send()
        at, (each,) = _present(columns, cost)
        self.linear[at] = each
        self._highs.changeColsCost(len(at), at, each * self._unit[at] / self.unit_money)

    def make_whole(self, columns: Integers, whole: bool = True) -> None:
        self._send()
        at, _ = _present(columns)
        (self._whole.update if whole else self._whole.difference_update)(at.tolist())
        self._highs.changeColsIntegrality(len(at), at, np.full(len(at), whole, np.uint8))

    def solve(self, seconds: float = np.inf, start: Point | None = None, enough: float = -np.inf) -> Point:
        """A search of whole numbers begins from `start`, and ends early at a cost that is low `enough`."""
        import highspy

        require_solver()
        self._send()
        highs, ended = self._highs, highspy.HighsModelStatus
        if seconds <= 0:
            raise OutOfTime("the time limit was reached")
        self.configure(objective_target=enough / self.unit_money)
        highs.changeObjectiveOffset(self.constant / self.unit_money)
        if start is not None:
            given = highspy.HighsSolution()
            given.col_value = start.values[:-1] / self._unit
            highs.setSolution(given)
        # Without whole numbers, the limit is on the instance's whole life and not on one run.
        self.configure(time_limit=seconds + (0.0 if self._whole else highs.getRunTime()))
        highs.run()
        if highs.getModelStatus() in (ended.kUnknown, ended.kSolveError, ended.kNotset):
            highs.clearSolver()  # A warm basis can be too ill-conditioned to finish from.
            highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        searched = bool(self._whole)
        usable = searched and info.primal_solution_status == highspy.kSolutionStatusFeasible
        if status != ended.kOptimal and not usable:
            infeasible = status in (ended.kInfeasible, ended.kUnboundedOrInfeasible)
            failure = Infeasible if infeasible else OutOfTime if status == ended.kTimeLimit else NotFound
            raise failure(f"the solver ended with: {highs.modelStatusToString(status).lower()}")
        found, cost = highs.getSolution(), info.objective_function_value
        return Point(
            cost=cost * self.unit_money,
            bound=(info.mip_dual_bound if searched else cost) * self.unit_money,
            values=np.append(np.array(found.col_value) * self._unit, 0.0),
            duals=np.array(found.row_dual) * self.unit_money / self._row_unit,
        )

    def _send(self) -> None:
        highs = self._highs
        new = slice(highs.getNumCol(), None)
        if count := len(unit := self._unit[new]):
            cost, none = self.linear[new] * unit / self.unit_money, np.empty(0, np.int32)
            highs.addCols(count, cost, self.lower[new] / unit, self.upper[new] / unit, 0, none, none, none)
        if self._new_entries:
            first, (lower, upper) = highs.getNumRow(), np.hstack(self._new_rows)
            row, column, factor = map(np.concatenate, zip(*self._new_entries, strict=True))
            factor = factor * self._unit[column] / self._row_unit[row]
            places, entry = np.unique((row - first) * len(self._unit) + column, return_inverse=True)
            row, column = np.divmod(places, len(self._unit))
            starts, summed = np.searchsorted(row, np.arange(len(lower))), np.bincount(entry, factor)
            highs.addRows(
                len(lower),
                lower,
                upper,
                len(places),
                starts.astype(np.int32),
                column.astype(np.int32),
                summed,
            )
            self._new_rows, self._new_entries = [], []


def earlier(columns: Integers, slots: int = 1) -> Integers:
    """In each slot, the columns of so many slots before; of later slots, if negative."""
    moved, length = np.full_like(columns, ABSENT), max(columns.shape[-1] - abs(slots), 0)
    to, source = max(slots, 0), max(-slots, 0)
    moved[..., to : to + length] = columns[..., source : source + length]
    return moved


def times(terms: Terms, factor: ArrayLike) -> Terms:
    return [(columns, np.multiply(each, factor)) for columns, each in terms]


def _numbered(where: ArrayLike, first: int) -> tuple[Integers, Any]:
    chosen = np.asarray(where, np.bool_)
    numbers = np.full(chosen.shape, ABSENT)
    numbers[chosen] = first + np.arange(np.count_nonzero(chosen))
    return numbers, lambda values: np.broadcast_to(values, chosen.shape)[chosen]


def _present(columns: Integers, *values: ArrayLike) -> tuple[Any, list[Floats]]:
    kept = columns != ABSENT
    return columns[kept].astype(np.int32), [np.broadcast_to(each, columns.shape)[kept] for each in values]
