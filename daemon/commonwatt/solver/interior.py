"""Large programs, by the predictor-corrector interior-point method of Mehrotra (1992).

Hundreds of stores can each stand in for another, and the simplex method tries them one pivot at a time. Here
a few dozen steps are enough at any size, each is cheap (see `bordered`), and squares need no tangents.
Long dot products are written as sums, to keep them from OpenBLAS's threads.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from commonwatt.schema import Flags, Floats
from commonwatt.solver.bordered import Bordered
from commonwatt.solver.embargo import require_solver
from commonwatt.solver.formulation import Formulation, Solution, Symbol
from commonwatt.solver.outcome import Infeasible, NoSolution, OutOfTime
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
    """Squares are solved exactly, no column is integer, and each solve starts cold."""

    def __init__(self, constraints: Sequence[Symbol], linking: Sequence[Symbol]) -> None:
        """`linking` are the few constraints without which the program falls into small parts."""
        super().__init__(constraints)
        self.absolute_gap = 0.0
        """How far above its bound a solution may be."""
        self.cutoff = np.inf
        """A solve may end once its bound is this high, with a solution that is neither good nor feasible."""
        self._linking = np.concatenate([self.rows(constraint).ravel() for constraint in linking])

    slack = property(fset=lambda self, value: setattr(self, "absolute_gap", value))
    enough = property(fset=lambda self, value: setattr(self, "cutoff", value))

    def solve(self, seconds: float = np.inf) -> Solution:
        """Return the optimum, or the last feasible point short of it. Otherwise raise `NoSolution`."""
        require_solver()
        deadline = Deadline(seconds)
        # Each inequality becomes an equation with a column for its slack.
        loose = np.flatnonzero(self.row_lower != self.row_upper)
        sides = np.where(np.isfinite(self.row_upper), self.row_upper, np.nan_to_num(self.row_lower, neginf=0))
        slacks = sparse.eye_array(len(sides), format="csc")[:, loose]
        matrix = sparse.hstack([self.matrix(), slacks], format="csc")
        lower = np.append(self.lower, (sides - self.row_upper)[loose])
        upper = np.append(self.upper, (sides - self.row_lower)[loose])
        costs, squares = (np.append(each, np.zeros(len(loose))) for each in (self.costs, self.squares))

        free = upper - lower > NARROW
        values = np.where(free, 0.0, lower)
        constant = self.constant + float(((costs + squares * values) * values).sum())
        target = sides - matrix @ values
        matrix = matrix[:, free].tocsr()
        matrix.eliminate_zeros()
        used = np.diff(matrix.indptr) > 0
        if abs(target[~used]).max(initial=0) > FEASIBLE:
            raise Infeasible("the solver ended with: infeasible")
        linking = np.isin(np.arange(len(used)), self._linking)[used]

        # With every variable in a box, any prices give a true bound. No sum of the data reaches these walls.
        ends = np.concatenate([lower, upper, target])
        wall = 1 + 4 * abs(ends[np.isfinite(ends)]).sum()
        box = lower[free].clip(-wall), upper[free].clip(None, wall)
        problem = _Problem(matrix[used], target[used], costs[free], squares[free], *box)
        duals = np.zeros(len(used))
        values[free], duals[used], bound = _minimise(
            problem, linking, self.absolute_gap, self.cutoff - constant, deadline
        )
        objective = self.constant + float(((costs + squares * values) * values).sum())
        return Solution(self, objective, bound + constant, values[: len(self.lower)], duals)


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

    if found is None and deadline.is_past:
        raise OutOfTime("the solver ended with: time limit reached")
    if found is None:
        raise NoSolution("the solver ended with: no progress")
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
