"""A linear solver takes quadratic costs as tangents while it searches, and as chords when it dispatches."""

import numpy as np

from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.formulation import ABSENT, Formulation, Solution, Terms

# So many tangents are spread evenly over each range, before any is added where the plan turns out to lie.
FIRST_TANGENTS = 6
# A tangent that cuts off less than the solver tolerates would change nothing.
LEAST_VIOLATION = 2e-6
# Chords end at these multiples of a step either way, and a last one reaches to the end of the range.
FINE = 8
CORNERS = np.array([*range(FINE + 1), 4 * FINE])
# The last step is this fraction of the range.
FINEST = 1e-8


class SquareApproximation:
    def __init__(self, program: Formulation) -> None:
        self._program = program
        self._columns = at = np.flatnonzero((program.squares > 0) & (program.upper > program.lower))
        self._lower, self._upper, self._cost = program.lower[at], program.upper[at], program.squares[at]
        self._all = np.ones(len(at), np.bool_)
        fixed = program.upper == program.lower
        program.constant += float(program.squares[fixed] @ program.lower[fixed] ** 2)


class Tangents(SquareApproximation):
    """Tangents lie below the true cost, which makes every bound of the model a bound of the real problem."""

    def __init__(self, program: Formulation, pieces: Integers, on: Integers) -> None:
        """The columns in `pieces` are zero unless their units are `on`."""
        super().__init__(program)
        switch = np.full(len(program.squares) + 1, ABSENT)
        switch[pieces] = on
        self._switch = switch[self._columns]
        self._unit = (self._upper - self._lower) * program.unit
        self._squares = program.add_columns(cost=self._cost, unit=self._unit)
        for share in np.linspace(0, 1, FIRST_TANGENTS):
            self._add_tangents(self._lower + share * (self._upper - self._lower), self._all)

    def hourly_cost(self, columns: Integers) -> Terms:
        program, square = self._program, np.full(len(self._program.squares) + 1, ABSENT)
        square[self._columns] = self._squares
        return [(columns, program.costs[columns]), (square[columns], program.squares[columns])]

    def refine(self, solution: Solution, allowed: float) -> bool:
        """Add tangents if the model understates the solution's hourly cost by more than is allowed."""
        on = np.where(self._switch == ABSENT, 1.0, solution[self._switch].clip(1e-6))
        kw = (solution[self._columns] / on).clip(self._lower, self._upper)
        missing = on * kw**2 - solution[self._squares]
        error = self._cost * missing * (missing > LEAST_VIOLATION * self._unit)
        if error.sum() <= allowed:
            return False
        # The next solution tends to slip to one side of a new tangent, so its neighbours get one too.
        wrong, aside = error > allowed / len(kw) / 4, np.sqrt(missing.clip(0) / on)
        for side in (-1, 0, 1):
            self._add_tangents((kw + side * aside / 2).clip(self._lower, self._upper), wrong)
        return True

    def _add_tangents(self, kw: Floats, where: Flags) -> None:
        # Scaling the tangent's constant by how far a unit is on tightens it (Frangioni and Gentile 2006).
        terms = [(self._columns, 2 * kw), (self._squares, -1.0), (self._switch, -(kw**2))]
        upper = np.where(self._switch == ABSENT, kw**2, 0.0)
        self._program.add_rows(terms, upper=upper, where=where & (kw != 0), unit=self._unit)


class Chords(SquareApproximation):
    """Ever shorter chords are laid around the latest solution, until they cannot be told from the curve.

    Unlike an interior point, this ends on a vertex: what is at a limit is exactly there.
    """

    def __init__(self, program: Formulation) -> None:
        super().__init__(program)
        self._centre = program.add_columns(where=self._all)
        self._chords = program.add_columns(np.zeros((2, len(CORNERS), len(self._all))))
        self._sign = np.array([1.0, -1.0]).reshape(2, 1, 1)
        terms = [(self._centre, 1.0), (self._columns, -1.0), (self._chords, self._sign)]
        program.add_rows(terms, 0.0, 0.0, where=self._all)
        self._step, self._kw = 1 / FINE, np.clip(0.0, self._lower, self._upper)
        if len(self._all):
            self._place_chords()

    def refine(self, solution: Solution) -> bool:
        """Lay the chords around this solution unless it is exact, and say whether they were."""
        kw = solution[self._columns].clip(self._lower, self._upper)
        near = np.abs(kw - self._kw) <= FINE * self._step * (self._upper - self._lower) * (1 + 1e-6)
        if not len(kw) or (near.all() and self._step <= FINEST):
            return False
        self._step = self._step / FINE if near.all() else min(2 * self._step, 1 / FINE)
        self._kw = kw
        self._place_chords()
        return True

    def _place_chords(self) -> None:
        slack = np.array([self._upper - self._kw, self._kw - self._lower])[:, None]
        ends = np.minimum(
            np.append(CORNERS, np.inf)[:, None] * self._step * (self._upper - self._lower), slack
        )
        slope = self._cost * (2 * self._sign * self._kw + ends[:, :-1] + ends[:, 1:])
        self._program.bound(self._centre, self._kw, self._kw)
        self._program.bound(self._chords, 0.0, np.diff(ends, axis=1))
        self._program.cost(self._chords, slope)
