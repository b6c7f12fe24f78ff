"""Quadratic costs in a linear solver: from below while searching, and exactly once the units are chosen."""

import numpy as np

from commonwatt.optimisation.commitment.matrix import ABSENT, Matrix, Point, Terms
from commonwatt.schema import Flags, Floats, Integers

# Evenly spread over each range, before any is added where the plan turns out to lie.
FIRST_TANGENTS = 6
# A tangent that cuts off less than the solver tolerates would change nothing.
TOLERATED = 2e-6
# Chords end at these multiples of a step either way, and a last one reaches to the end of the range.
FINE = 8
CORNERS = np.array([*range(FINE + 1), 4 * FINE])
# The last step, as a fraction of the range.
FINEST = 1e-8


class Squares:
    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._columns = at = np.flatnonzero((matrix.square > 0) & (matrix.upper > matrix.lower))
        self._lower, self._upper, self._cost = matrix.lower[at], matrix.upper[at], matrix.square[at]
        self._all = np.ones(len(at), np.bool_)
        fixed = matrix.upper == matrix.lower
        matrix.constant += float(matrix.square[fixed] @ matrix.lower[fixed] ** 2)


class Tangents(Squares):
    """Tangents lie below the true cost, which makes every bound of the model a bound of the real problem."""

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(matrix)
        self._unit = (self._upper - self._lower) * matrix.unit_kw
        self._squares = matrix.columns(self._all, cost=self._cost, unit=self._unit)
        for share in np.linspace(0, 1, FIRST_TANGENTS):
            self._touch(self._lower + share * (self._upper - self._lower), self._all)

    def hourly_cost(self, columns: Integers) -> Terms:
        matrix, square = self._matrix, np.full(len(self._matrix.square) + 1, ABSENT)
        square[self._columns] = self._squares
        return [(columns, matrix.linear[columns]), (square[columns], matrix.square[columns])]

    def refine(self, point: Point, allowed: float) -> bool:
        """Add tangents, if the model understates this point's hourly cost by more than is allowed."""
        switch = self._matrix.switch[self._columns]
        on = np.where(switch == ABSENT, 1.0, point[switch].clip(1e-6))
        kw = (point[self._columns] / on).clip(self._lower, self._upper)
        missing = on * kw**2 - point[self._squares]
        error = self._cost * missing * (missing > TOLERATED * self._unit)
        if error.sum() <= allowed:
            return False
        # The next point tends to slip to one side of a new tangent, so its neighbours get one too.
        wrong, aside = error > allowed / len(kw) / 4, np.sqrt(missing.clip(0) / on)
        for side in (-1, 0, 1):
            self._touch((kw + side * aside / 2).clip(self._lower, self._upper), wrong)
        return True

    def _touch(self, kw: Floats, where: Flags) -> None:
        # Scaling the tangent's constant by how far a unit is on tightens it (Frangioni and Gentile 2006).
        switch = self._matrix.switch[self._columns]
        terms = [(self._columns, 2 * kw), (self._squares, -1.0), (switch, -(kw**2))]
        upper = np.where(switch == ABSENT, kw**2, 0.0)
        self._matrix.rows(where & (kw != 0), terms, upper=upper, unit=self._unit)


class Chords(Squares):
    """Ever shorter chords around the latest point, until they are too short to tell from the curve.

    Unlike an interior point, this ends on a vertex: what is at a limit is exactly there.
    """

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(matrix)
        self._centre = matrix.columns(self._all)
        self._chords = matrix.columns(np.broadcast_to(self._all, (2, len(CORNERS), len(self._all))))
        self._sign = np.array([1.0, -1.0]).reshape(2, 1, 1)
        terms = [(self._centre, 1.0), (self._columns, -1.0), (self._chords, self._sign)]
        matrix.rows(self._all, terms, 0.0, 0.0)
        self._step, self._kw = 1 / FINE, np.clip(0.0, self._lower, self._upper)
        if len(self._all):
            self._lay()

    def refine(self, point: Point) -> bool:
        """Lay the chords around this point, unless it is exact."""
        kw = point[self._columns].clip(self._lower, self._upper)
        near = np.abs(kw - self._kw) <= FINE * self._step * (self._upper - self._lower) * (1 + 1e-6)
        if not len(kw) or (near.all() and self._step <= FINEST):
            return False
        self._step = self._step / FINE if near.all() else min(2 * self._step, 1 / FINE)
        self._kw = kw
        self._lay()
        return True

    def _lay(self) -> None:
        room = np.array([self._upper - self._kw, self._kw - self._lower])[:, None]
        ends = np.minimum(
            np.append(CORNERS, np.inf)[:, None] * self._step * (self._upper - self._lower), room
        )
        slope = self._cost * (2 * self._sign * self._kw + ends[:, :-1] + ends[:, 1:])
        self._matrix.bound(self._centre, self._kw, self._kw)
        self._matrix.bound(self._chords, 0.0, np.diff(ends, axis=1))
        self._matrix.cost(self._chords, slope)
