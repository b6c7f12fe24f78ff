"""A quadratic program whose duals must be precise is solved by Clarabel, which no other module imports."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from commonwatt.schema import Floats
from commonwatt.solver.embargo import require_solver
from commonwatt.solver.outcome import NoSolution

# This is tight enough to tell whether a bound's slack or its dual is the one that vanishes.
TOLERANCE = 1e-10


class QuadraticProgram:
    """The program minimises `costs·x + squares·x²` with `matrix x = target` and `lower <= x <= upper`."""

    def __init__(
        self, matrix: Any, target: Floats, lower: Floats, upper: Floats, costs: Floats, squares: Floats
    ) -> None:
        """Clarabel scales the program once, by these `costs`, so they should be typical of those to come."""
        self._equations, identity = len(target), sparse.eye_array(len(costs))
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.presolve_enable = False, 1, False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
        self._solver = clarabel.DefaultSolver(
            sparse.csc_matrix(sparse.diags_array(2 * squares)),
            costs,
            sparse.csc_matrix(sparse.vstack([matrix, -identity, identity])),
            np.concatenate([target, -lower, upper]),
            [clarabel.ZeroConeT(len(target)), clarabel.NonnegativeConeT(2 * len(costs))],
            settings,
        )

    def solve(self, costs: Floats) -> tuple[Floats, Floats]:
        """Return the columns' values and reduced costs at these linear costs, or raise `NoSolution`."""
        require_solver()
        self._solver.update(q=costs)
        found = self._solver.solve()
        if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            raise NoSolution(f"the solver ended with: {found.status}")
        lower_duals, upper_duals = np.array(found.z)[self._equations :].reshape(2, -1)
        return np.array(found.x), lower_duals - upper_duals
