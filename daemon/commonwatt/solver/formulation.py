"""A program is put together here from blocks of columns and rows, whichever solver then takes it.

A block is an array of column or row numbers in any shape, such as units by slots. Data broadcasts over it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.schema import Flags, Floats, Integers

# This number stands for a row or a column that was left out. Its terms are dropped and its value is zero.
ABSENT = -1

# Pairs of columns and factors, which stand for the sum of their products, element by element.
Terms = Sequence[tuple[Integers, Any]]


class Symbol(Protocol):
    """A variable or a constraint of cvxpy can stand for its block of columns or rows."""

    @property
    def id(self) -> int: ...

    @property
    def shape(self) -> tuple[int, ...]: ...


Block = Integers | Symbol


class Formulation:
    """The program minimises `constant + costs·x + squares·x²`, with bounds on each column and row."""

    def __init__(
        self, constraints: Sequence[Symbol] = (), *, unit: float = 1.0, cost_unit: float = 1.0
    ) -> None:
        """Start with these cvxpy constraints, whose variables are free, continuous and costless.

        They are compiled only once, so data that varies is declared as a variable and then fixed.

        A solver's tolerances are absolute, so it counts columns and rows in `unit`, unless they have their
        own, and the objective in `cost_unit`. Callers never see the scaled numbers.
        """
        self.unit, self.cost_unit, self.constant = unit, cost_unit, 0.0
        self.lower, self.upper, self.costs, self.squares, self._column_units = np.empty((5, 0))
        self.row_lower, self.row_upper, self._row_units = np.empty((3, 0))
        self._entries: list[tuple[Integers, Integers, Floats]] = []
        self._blocks: dict[int, Integers] = {}
        if constraints:
            from commonwatt.solver.cvxpy_front import compile_constraints  # cvxpy is slow to import.

            matrix, lower, upper, self._blocks = compile_constraints(constraints)
            self.add_matrix(self.add_rows(lower=lower, upper=upper), self._add_free(matrix.shape[1]), matrix)

    def add_columns(
        self,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        *,
        square: ArrayLike = 0.0,
        where: ArrayLike = True,
        unit: ArrayLike | None = None,
    ) -> Integers:
        """Add a block of columns in the broadcast shape of the arguments. `square` is the cost of x²."""
        old = self.lower, self.upper, self.costs, self.squares, self._column_units
        new = lower, upper, cost, square, self.unit if unit is None else unit
        columns, (self.lower, self.upper, self.costs, self.squares, self._column_units) = _extend(
            old, new, where
        )
        return columns

    def add_rows(
        self,
        terms: Terms = (),
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        where: ArrayLike = True,
        unit: ArrayLike | None = None,
    ) -> Integers:
        """Add a block of rows `lower <= terms <= upper`, in the broadcast shape of the bounds and `where`."""
        old = self.row_lower, self.row_upper, self._row_units
        new = lower, upper, self.unit if unit is None else unit
        rows, (self.row_lower, self.row_upper, self._row_units) = _extend(old, new, where)
        if len(self.row_lower) > len(old[0]):
            self.add_terms(rows, terms)
        return rows

    def add_terms(self, rows: Integers, terms: Terms) -> None:
        """Add terms to rows that no solve has seen yet. Rows of fewer dimensions than a term take its sum."""
        for term in terms:
            row, column, factor = np.broadcast_arrays(rows, *term)
            kept = (row != ABSENT) & (column != ABSENT) & (factor != 0)
            self._entries.append((row[kept], column[kept], factor[kept]))

    def add_matrix(self, rows: Integers, columns: Integers, matrix: Any) -> None:
        """Add the product of a sparse matrix and these columns to these rows."""
        entries = matrix.tocoo()
        self.add_terms(rows[entries.row], [(columns[entries.col], entries.data)])

    def add_cuts(self, terms: Terms, upper: ArrayLike) -> None:
        """Add a row `terms <= upper` for each column of the first term."""
        self.add_rows(terms, upper=np.broadcast_to(upper, terms[0][0].shape))

    def declare(self, variable: Symbol) -> None:
        """Add a free cvxpy variable that no constraint names, for cuts to use."""
        self._blocks[variable.id] = self._add_free(int(np.prod(variable.shape))).reshape(
            variable.shape, order="F"
        )

    def columns(self, block: Block) -> Integers:
        """Return the column numbers of a cvxpy variable. An array of numbers is returned as it is."""
        return block if isinstance(block, np.ndarray) else self._blocks[block.id]

    def rows(self, block: Block) -> Integers:
        """Return the row numbers of a cvxpy constraint. An array of numbers is returned as it is."""
        return self.columns(block)

    def bound(self, block: Block, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self._assign(self.lower, block, lower)
        self._assign(self.upper, block, upper)

    def fix(self, block: Block, value: ArrayLike) -> None:
        self.bound(block, value, value)

    def cost(self, block: Block, cost: ArrayLike) -> None:
        self._assign(self.costs, block, cost)

    def cost_of_square(self, block: Block, cost: ArrayLike) -> None:
        self._assign(self.squares, block, cost)

    def matrix(self) -> Any:
        """Return the terms of all rows as a sparse matrix."""
        from scipy import sparse  # Unit commitment does without scipy, which is slow to import.

        rows, columns, factors = self._joined_entries()
        matrix = sparse.csr_array((factors, (rows, columns)), (len(self.row_lower), len(self.lower)))
        matrix.eliminate_zeros()
        return matrix

    def _joined_entries(self) -> tuple[Integers, Integers, Floats]:
        empty = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        rows, columns, factors = map(np.concatenate, zip(empty, *self._entries, strict=True))
        return rows, columns, factors

    def _add_free(self, count: int) -> Integers:
        return self.add_columns(np.full(count, -np.inf))

    def _assign(self, data: Floats | Flags, block: Block, values: Any) -> None:
        if isinstance(block, np.ndarray):
            present = block != ABSENT
            data[block[present]] = np.broadcast_to(values, block.shape)[present]
        else:
            data[self._blocks[block.id]] = values


@dataclass(frozen=True)
class Solution:
    """Indexing a solution with a block of columns gives their values."""

    program: Formulation
    objective: float
    bound: float
    """No solution has a lower objective."""
    values: Floats
    duals: Floats
    finished: bool = True
    """False if a limit or a target ended a mixed-integer search."""

    def __getitem__(self, block: Block) -> Floats:
        return _read(self.values, block, self.program.columns(block))

    def dual(self, block: Block) -> Floats:
        """Return how the objective grows with the rows' bounds, or with `b` in `a == b`.

        The duals mean nothing while any column is integer.
        """
        return _read(self.duals, block, self.program.rows(block))


def shifted(columns: Integers, slots: int = 1) -> Integers:
    """Return for each slot the columns of so many slots before, or of later slots if `slots` is negative."""
    moved, length = np.full_like(columns, ABSENT), max(columns.shape[-1] - abs(slots), 0)
    to, source = max(slots, 0), max(-slots, 0)
    moved[..., to : to + length] = columns[..., source : source + length]
    return moved


def scaled(terms: Terms, factor: ArrayLike) -> Terms:
    return [(columns, np.multiply(each, factor)) for columns, each in terms]


def _read(data: Floats, block: Block, numbers: Integers) -> Floats:
    return np.where(numbers == ABSENT, 0.0, data[numbers]) if block is numbers else data[numbers]


def _extend(
    old: Sequence[Floats], new: Sequence[ArrayLike], where: ArrayLike
) -> tuple[Integers, list[Floats]]:
    """Append each new array to its old one, where `where` is true, and return the block of their places."""
    present, *arrays = np.broadcast_arrays(np.asarray(where, np.bool_), *new)
    block = np.full(present.shape, ABSENT)
    block[present] = len(old[0]) + np.arange(np.count_nonzero(present))
    return block, [np.append(before, added[present]) for before, added in zip(old, arrays, strict=True)]
