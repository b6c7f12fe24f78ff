"""Large programs are solved by the predictor-corrector interior-point method of Mehrotra (1992).

Hundreds of stores can each stand in for another, and the simplex method tries them one pivot at a time. Here
a few dozen steps are enough at any size, and squares need no tangents. Each step is cheap because `bordered`
uses the program's structure, which makes this faster than Clarabel and HiGHS (see docs/benchmarks.md).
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
# A solution may miss a row by so much. Bounds are never missed.
FEASIBILITY_TOLERANCE = 1e-6
# A range this narrow has no interior, and is taken as a single value.
LEAST_RANGE = 1e-9
# This keeps the weight of a variable that is far from both its bounds from swamping the others.
REGULARISATION = 1e-8
# A step may go this part of the way to the nearest bound.
STEP_FRACTION = 0.995
MOST_CORRECTORS = 2
# The first point lies up to this far inside its bounds. The barrier is the mean of slack x dual.
FIRST_SLACK = 30.0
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

    def solve(self, seconds: float = np.inf) -> Solution:
        """Return the optimum, or the last feasible point short of it. Otherwise raise `NoSolution`."""
        require_solver()
        deadline = Deadline(seconds)
        # Each inequality becomes an equation with a column for its slack.
        inequalities = np.flatnonzero(self.row_lower != self.row_upper)
        sides = np.where(np.isfinite(self.row_upper), self.row_upper, np.nan_to_num(self.row_lower, neginf=0))
        slacks = sparse.eye_array(len(sides), format="csc")[:, inequalities]
        matrix = sparse.hstack([self.matrix(), slacks], format="csc")
        lower = np.append(self.lower, (sides - self.row_upper)[inequalities])
        upper = np.append(self.upper, (sides - self.row_lower)[inequalities])
        costs, squares = (np.append(each, np.zeros(len(inequalities))) for each in (self.costs, self.squares))

        free = upper - lower > LEAST_RANGE
        values = np.where(free, 0.0, lower)
        constant = self.constant + float(((costs + squares * values) * values).sum())
        target = sides - matrix @ values
        matrix = matrix[:, free].tocsr()
        matrix.eliminate_zeros()
        used = np.diff(matrix.indptr) > 0
        if abs(target[~used]).max(initial=0) > FEASIBILITY_TOLERANCE:
            raise Infeasible("the solver ended with: infeasible")
        linking = np.isin(np.arange(len(used)), self._linking)[used]

        # With every variable in a box, any duals give a true bound. No sum of the data reaches its sides.
        ends = np.concatenate([lower, upper, target])
        big_bound = 1 + 4 * abs(ends[np.isfinite(ends)]).sum()
        box = lower[free].clip(-big_bound), upper[free].clip(None, big_bound)
        problem = _StandardForm(matrix[used], target[used], costs[free], squares[free], *box)
        duals = np.zeros(len(used))
        values[free], duals[used], bound = _minimise(
            problem, linking, self.absolute_gap, self.cutoff - constant, deadline
        )
        objective = self.constant + float(((costs + squares * values) * values).sum())
        return Solution(self, objective, bound + constant, values[: len(self.lower)], duals)


class _StandardForm(NamedTuple):
    """Minimise `costs·x + squares·x²` with `matrix x = target` and `lower <= x <= upper`."""

    matrix: Any
    target: Floats
    costs: Floats
    squares: Floats
    lower: Floats
    upper: Floats

    def bound(self, y: Floats, reduced: Floats) -> float:
        """Return the least of the Lagrangian over the box. `reduced` is `costs - matrixᵀ y`."""
        x = (reduced / (-2 * self.squares - 1e-200)).clip(self.lower, self.upper)
        return float((self.target * y).sum() + ((reduced + self.squares * x) * x).sum())


class _Iterate(NamedTuple):
    """This is a point or a direction. In a direction, the first row of `slack` is the change in x."""

    y: Floats
    slack: Floats
    """The distances to the lower and the upper bounds."""
    dual: Floats
    """The duals of those bounds."""

    def step_lengths(self, direction: "_Iterate") -> tuple[float, float]:
        return _longest_step(self.slack, direction.slack), _longest_step(self.dual, direction.dual)

    def products_after(self, direction: "_Iterate", primal_step: float, dual_step: float) -> Floats:
        return (self.slack + primal_step * direction.slack) * (self.dual + dual_step * direction.dual)


def _minimise(
    problem: _StandardForm, linking: Flags, absolute_gap: float, cutoff: float, deadline: Deadline
) -> tuple[Floats, Floats, float]:
    """Return the solution, the rows' duals and a bound. Failing the optimum, give the last feasible point."""
    matrix, target, costs, squares, lower, upper = problem
    system = Bordered(matrix, linking)
    # A penalised variable starts near its bound, where it will end.
    margin = np.minimum(
        (upper - lower) / 2, FIRST_SLACK / (abs(costs) * FIRST_SLACK / (10 * FIRST_BARRIER)).clip(1)
    )
    x = np.clip(0, lower + margin, upper - margin)
    slack = np.array([x - lower, upper - x])
    point, found, bound = _Iterate(np.zeros(len(target)), slack, FIRST_BARRIER / slack), None, -np.inf

    for _ in range(MOST_STEPS):
        residual, reduced = target - matrix @ x, costs - matrix.T @ point.y
        bound = max(bound, problem.bound(point.y, reduced))
        barrier = float((point.slack * point.dual).mean())
        if bound >= cutoff or abs(residual).max() <= FEASIBILITY_TOLERANCE:
            found = x, point.y
            if (
                bound >= min(cutoff, ((costs + squares * x) * x).sum() - absolute_gap)
                or barrier < LAST_BARRIER
            ):
                break
        if deadline.is_past:
            break
        try:
            direction = _direction(problem, system, point, residual, reduced + 2 * squares * x, barrier)
        except np.linalg.LinAlgError:
            break
        primal_step, dual_step = point.step_lengths(direction)
        x = x + primal_step * direction.slack[0]
        point = _Iterate(
            *(
                a + part * b
                for a, part, b in zip(point, (dual_step, primal_step, dual_step), direction, strict=True)
            )
        )

    if found is None and deadline.is_past:
        raise OutOfTime("the solver ended with: time limit reached")
    if found is None:
        raise NoSolution("the solver ended with: no progress")
    return *found, bound


def _direction(
    problem: _StandardForm,
    system: Bordered,
    point: _Iterate,
    residual: Floats,
    gradient: Floats,
    barrier: float,
) -> _Iterate:
    """Return Newton's step, corrected toward the central path by Mehrotra (1992) and Gondzio (1996)."""
    curvature = point.dual / point.slack
    weight = 1 / (curvature[0] + curvature[1] + 2 * problem.squares + REGULARISATION)
    solve = system.factorise(weight)

    def newton_step(products: Floats) -> _Iterate:
        target_dual = products / point.slack
        drift = weight * (target_dual[0] - target_dual[1] - gradient)
        y = solve(residual - problem.matrix @ drift)
        x = drift + weight * (problem.matrix.T @ y)
        slack = np.array([x, -x])
        return _Iterate(y, slack, target_dual - point.dual - curvature * slack)

    predictor = newton_step(np.zeros((2, 1)))
    goal = float(point.products_after(predictor, *point.step_lengths(predictor)).mean()) ** 2 / barrier
    products = goal - predictor.slack * predictor.dual
    best = newton_step(products)
    step_lengths = point.step_lengths(best)
    for _ in range(MOST_CORRECTORS):
        if min(step_lengths) > 0.8:
            break
        beyond = point.products_after(best, *(min(1.3 * part + 0.2, 1) for part in step_lengths))
        products += (beyond.clip(goal / 10, goal * 10) - beyond).clip(-10 * goal)
        corrected = newton_step(products)
        if sum(further := point.step_lengths(corrected)) <= sum(step_lengths):
            break
        best, step_lengths = corrected, further
    return best


def _longest_step(positive: Floats, change: Floats) -> float:
    """Return the part of a step that keeps all values above zero."""
    return STEP_FRACTION / max(-float((change / positive).min()), STEP_FRACTION)
