"""Large programs, by the predictor-corrector interior-point method of Mehrotra (1992).

Hundreds of stores can each stand in for another, and the simplex method tries them one pivot at a time. Here
a few dozen steps are enough at any size, each is cheap (see `bordered`), and squares need no tangents.
Long dot products are written as sums, to keep them from OpenBLAS's threads.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from commonwatt.schema import Flags, Floats
from commonwatt.solver.bordered import Bordered
from commonwatt.solver.embargo import require_solver
from commonwatt.solver.linear_program import Formulation, Solution
from commonwatt.solver.outcome import PlanFailed
from commonwatt.solver.stopwatch import Deadline

MOST_STEPS = 120
# By how much a solution may miss a row. Bounds are never missed.
FEASIBLE = 1e-6
# A range this narrow has no interior, and is taken as a single value.
NARROW = 1e-9
# Keeps the weight of a variable that is far from both its bounds from swamping the others.
PROXIMITY = 1e-8
# The part of the way to the nearest bound that a step may go.
BOLDNESS = 0.995
MOST_CORRECTORS = 2
# The first point lies up to this far inside its bounds. The barrier is the mean of distance x price.
FIRST_ROOM = 30.0
FIRST_BARRIER = 1e3
LAST_BARRIER = 1e-10


class InteriorProgram(Formulation):
    def __init__(self, constraints: Sequence[cp.Constraint], linking: Sequence[cp.Constraint]) -> None:
        """`linking` are the few constraints without which the program falls into small parts."""
        self.slack = 0.0
        """How far above its bound a solution may be."""
        self.enough = np.inf
        """A solve may end once its bound is this high, with a solution that is neither good nor feasible."""
        self._squares, self._rows = np.empty(0), np.empty((2, 0))
        self._matrix = sparse.csr_array((0, 0))
        super().__init__(constraints)
        self._linking = np.concatenate([self.rows(constraint).ravel() for constraint in linking])

    def cost_of_square(self, variable: cp.Variable, cost: ArrayLike) -> None:
        self._squares[self.columns(variable)] = cost

    def solve(self, seconds: float = np.inf) -> Solution:
        require_solver()
        deadline = Deadline(seconds)
        # Each inequality becomes an equation with a variable for its slack.
        loose = np.flatnonzero(np.isinf(self._rows[0]))
        slacks = sparse.eye_array(self._matrix.shape[0], format="csc")[:, loose]
        matrix, none = sparse.hstack([self._matrix, slacks], format="csc"), np.zeros(len(loose))
        lower, costs, squares = (np.append(each, none) for each in (self._lower, self._costs, self._squares))
        upper = np.append(self._upper, none + np.inf)

        free = upper - lower > NARROW
        values = np.where(free, 0.0, lower)
        constant, target = float(((costs + squares * values) * values).sum()), self._rows[1] - matrix @ values
        matrix = matrix[:, free].tocsr()
        matrix.eliminate_zeros()
        used = np.diff(matrix.indptr) > 0
        if abs(target[~used]).max(initial=0) > FEASIBLE:
            raise PlanFailed("the solver ended with: infeasible")
        linking = np.isin(np.arange(len(used)), self._linking)[used]

        # With every variable in a box, any prices give a true bound. No sum of the data reaches these walls.
        ends = np.concatenate([lower, upper, target])
        wall = 1 + 4 * abs(ends[np.isfinite(ends)]).sum()
        box = lower[free].clip(-wall), upper[free].clip(None, wall)
        problem = _Problem(matrix[used], target[used], costs[free], squares[free], *box)
        duals = np.zeros(len(used))
        values[free], duals[used], bound = _minimise(
            problem, linking, self.slack, self.enough - constant, deadline
        )
        return Solution(
            float(((costs + squares * values) * values).sum()), bound + constant, True, self, values, duals
        )

    def _add_columns(self, count: int) -> None:
        super()._add_columns(count)
        self._squares = np.append(self._squares, np.zeros(count))
        self._matrix.resize((self._matrix.shape[0], len(self._costs)))

    def _add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        self._matrix = sparse.vstack([self._matrix, matrix], format="csr")
        self._rows = np.hstack([self._rows, [lower, upper]])


class _Problem(NamedTuple):
    """Minimise `costs·x + squares·x²` with `matrix x = target` and `lower <= x <= upper`."""

    matrix: Any
    target: Floats
    costs: Floats
    squares: Floats
    lower: Floats
    upper: Floats

    def bound(self, y: Floats, reduced: Floats) -> float:
        """The least of the Lagrangian over the box. `reduced` is `costs - matrixᵀ y`."""
        x = (reduced / (-2 * self.squares - 1e-200)).clip(self.lower, self.upper)
        return float((self.target * y).sum() + ((reduced + self.squares * x) * x).sum())


class _Point(NamedTuple):
    """Also a direction, of which the first row of `room` is the change in x."""

    y: Floats
    room: Floats
    """The distances to the lower and the upper bounds."""
    push: Floats
    """The prices of those bounds."""

    def reach(self, direction: "_Point") -> tuple[float, float]:
        return _longest(self.room, direction.room), _longest(self.push, direction.push)

    def products_after(self, direction: "_Point", primal: float, dual: float) -> Floats:
        return (self.room + primal * direction.room) * (self.push + dual * direction.push)


def _minimise(
    problem: _Problem, linking: Flags, slack: float, enough: float, deadline: Deadline
) -> tuple[Floats, Floats, float]:
    """The solution, the rows' prices and a bound. Short of the optimum, it is the last feasible point."""
    matrix, target, costs, squares, lower, upper = problem
    system = Bordered(matrix, linking)
    # A penalised variable starts near its bound, where it will end.
    margin = np.minimum(
        (upper - lower) / 2, FIRST_ROOM / (abs(costs) * FIRST_ROOM / (10 * FIRST_BARRIER)).clip(1)
    )
    x = np.clip(0, lower + margin, upper - margin)
    room = np.array([x - lower, upper - x])
    point, found, bound = _Point(np.zeros(len(target)), room, FIRST_BARRIER / room), None, -np.inf

    for _ in range(MOST_STEPS):
        missed, reduced = target - matrix @ x, costs - matrix.T @ point.y
        bound = max(bound, problem.bound(point.y, reduced))
        barrier = float((point.room * point.push).mean())
        if bound >= enough or abs(missed).max() <= FEASIBLE:
            found = x, point.y
            if bound >= min(enough, ((costs + squares * x) * x).sum() - slack) or barrier < LAST_BARRIER:
                break
        if deadline.is_past:
            break
        try:
            direction = _direction(problem, system, point, missed, reduced + 2 * squares * x, barrier)
        except np.linalg.LinAlgError:
            break
        primal, dual = point.reach(direction)
        x = x + primal * direction.room[0]
        point = _Point(
            *(a + part * b for a, part, b in zip(point, (dual, primal, dual), direction, strict=True))
        )

    if found is None:
        raise PlanFailed(
            f"the solver ended with: {'time limit reached' if deadline.is_past else 'no progress'}"
        )
    return *found, bound


def _direction(
    problem: _Problem, system: Bordered, point: _Point, missed: Floats, slope: Floats, barrier: float
) -> _Point:
    """Newton's step, corrected toward the central path by Mehrotra (1992) and then by Gondzio (1996)."""
    pull = point.push / point.room
    weight = 1 / (pull[0] + pull[1] + 2 * problem.squares + PROXIMITY)
    solve = system.factorise(weight)

    def toward(products: Floats) -> _Point:
        aim = products / point.room
        drift = weight * (aim[0] - aim[1] - slope)
        y = solve(missed - problem.matrix @ drift)
        x = drift + weight * (problem.matrix.T @ y)
        room = np.array([x, -x])
        return _Point(y, room, aim - point.push - pull * room)

    guess = toward(np.zeros((2, 1)))
    goal = float(point.products_after(guess, *point.reach(guess)).mean()) ** 2 / barrier
    products = goal - guess.room * guess.push
    best = toward(products)
    reach = point.reach(best)
    for _ in range(MOST_CORRECTORS):
        if min(reach) > 0.8:
            break
        beyond = point.products_after(best, *(min(1.3 * part + 0.2, 1) for part in reach))
        products += (beyond.clip(goal / 10, goal * 10) - beyond).clip(-10 * goal)
        corrected = toward(products)
        if sum(further := point.reach(corrected)) <= sum(reach):
            break
        best, reach = corrected, further
    return best


def _longest(positive: Floats, change: Floats) -> float:
    """The part of a step that keeps all values above zero."""
    return BOLDNESS / max(-float((change / positive).min()), BOLDNESS)
