"""The proof of `directrix-quarter-hours`, warm against cold: python -m tests.benchmarks.proof

The peer runs the same search on the same model. Each of its solves is a new cvxpy problem, given to HiGHS.
"""

import time
from statistics import median
from unittest.mock import patch

import cvxpy as cp
import numpy as np

from commonwatt.optimisation.schedule import model, planning
from commonwatt.optimisation.schedule.case import DirectrixCase
from commonwatt.solver.formulation import Formulation, Solution
from commonwatt.solver.linear_program import LinearProgram
from commonwatt.solver.outcome import Limits
from tests.servers import ROOT

RUNS = 15


class Warm(LinearProgram):
    solves = 0

    def solve(self, *limits):
        Warm.solves += 1
        return super().solve(*limits)


class Cold(Formulation):
    """The case needs neither cuts nor binaries, so a solve is the model with its bounds and costs."""

    solves = 0

    def __init__(self, constraints):
        super().__init__(constraints)
        self._constraints, self._matrix = list(constraints), self.matrix()
        assert np.array_equal(self.row_lower, self.row_upper)

    def configure(self, **options):
        """cvxpy's own settings for HiGHS apply."""

    def solve(self, seconds=np.inf):
        type(self).solves += 1
        variables = cp.Problem(cp.Minimize(0), self._constraints).variables()
        x = cp.hstack([cp.vec(v, order="F") for v in sorted(variables, key=lambda v: self.columns(v).min())])
        low, high = np.flatnonzero(np.isfinite(self.lower)), np.flatnonzero(np.isfinite(self.upper))
        box = [x[low] >= self.lower[low], x[high] <= self.upper[high]]
        value = cp.Problem(cp.Minimize(self.costs @ x), self._constraints + box).solve(cp.HIGHS)
        duals = np.zeros(len(self.row_upper))
        for constraint in self._constraints:
            duals[self.rows(constraint)] = -constraint.dual_value
        return Solution(self, value, value, x.value, duals)


class ColdMatrix(Cold):
    """The same, but cvxpy is handed the finished matrix and bounds, and so has next to nothing to compile."""

    def solve(self, seconds=np.inf):
        type(self).solves += 1
        x = cp.Variable(len(self.costs), bounds=[self.lower, self.upper])
        rows = self._matrix @ x == self.row_upper
        value = cp.Problem(cp.Minimize(self.costs @ x), [rows]).solve(cp.HIGHS)
        return Solution(self, value, value, x.value, -rows.dual_value)


def proven(case, program):
    program.solves, began = 0, time.perf_counter()
    with patch.object(model, "LinearProgram", program):
        plan = planning.solve(case, Limits())
    assert plan.status == "optimal"
    return time.perf_counter() - began, plan.objective


def main():
    case = DirectrixCase.model_validate_json(
        (ROOT.parent / "shared/cases/directrix-quarter-hours.json").read_text()
    )
    runs = {Warm: [], Cold: [], ColdMatrix: []}
    for _ in range(RUNS):
        for program, results in runs.items():
            results.append(proven(case, program))
    seconds = {program: median(taken for taken, _ in results) for program, results in runs.items()}
    for program, results in runs.items():
        objective = results[0][1]
        assert np.isclose(objective, runs[Warm][0][1], rtol=Limits().gap)
        print(
            f"{program.__name__}: {seconds[program]:.3f} s (median of {RUNS}), {program.solves} solves, "
            f"objective {objective:.4f}, {seconds[program] / seconds[Warm]:.1f} times the warm time"
        )


if __name__ == "__main__":
    main()
