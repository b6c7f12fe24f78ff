"""The communities' answer to given prices, with its multipliers, from an interior-point solver."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from commonwatt.optimisation.pricing.followers import Followers
from commonwatt.optimisation.pricing.game import Play
from commonwatt.schema import Flags, Floats

# Tight enough to tell which of a bound's slack and its multiplier is the one that vanishes.
TOLERANCE = 1e-10


@dataclass(frozen=True)
class Response:
    play: Play
    at_lower: Flags
    """The bounds that hold the communities back."""
    at_upper: Flags
    is_wasteful: bool
    """If so, a store goes both ways at once, and the schedule cannot be followed."""
    firmness: Floats
    """For the lower and then the upper bounds, the greater of slack and multiplier."""


class Responder:
    def __init__(self, followers: Followers) -> None:
        self._followers = f = followers
        each = sparse.eye_array(len(f.cost))
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.presolve_enable = False, 1, False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
        self._solver = clarabel.DefaultSolver(
            sparse.csc_matrix(sparse.diags_array(2 * f.square)),
            f.costs_at(f.game.day.import_price, f.game.day.export_price),
            sparse.csc_matrix(sparse.vstack([f.table, -each, each])),
            np.concatenate([f.target, -f.lower, f.upper]),
            [clarabel.ZeroConeT(len(f.target)), clarabel.NonnegativeConeT(2 * len(f.cost))],
            settings,
        )

    def __call__(self, buy: Floats, sell: Floats) -> Response | None:
        f = self._followers
        self._solver.update(q=f.costs_at(buy, sell))
        found = self._solver.solve()
        if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return None
        x, multipliers = np.array(found.x), np.array(found.z)[len(f.target) :].reshape(2, -1)
        push = multipliers[0] - multipliers[1]
        pushes, slacks = np.array([push, -push]), abs(np.array([x - f.lower, f.upper - x]))
        at_lower, at_upper = np.array([f.held_below, f.held_above]) & (pushes > slacks)
        is_wasteful = bool(len(f.wasteful(x)))
        return Response(f.play(buy, sell, x), at_lower, at_upper, is_wasteful, np.maximum(pushes, slacks))
