"""The game is one mixed-integer program, with complementarity by big-M (Bala et al. 2024, eq. 28 and 29)."""

from typing import NamedTuple

import numpy as np

from commonwatt.optimisation.pricing.conditions import BOTH_WAYS, OptimalityConditions
from commonwatt.optimisation.pricing.followers import Followers
from commonwatt.optimisation.pricing.game import Play
from commonwatt.optimisation.pricing.response import BestResponse
from commonwatt.schema import Floats
from commonwatt.solver.outcome import NoSolution
from commonwatt.solver.stopwatch import Deadline


class MilpResult(NamedTuple):
    found: BestResponse | None
    most_merit: float


def can_prove(followers: Followers) -> bool:
    """Say whether the MILP's bound holds for the game.

    Below a price of zero wasting energy can pay, and behind a member's limit the band gives no M.
    """
    day = followers.game.day
    may_waste = len(day.stores.asset) > 0 and day.export_price.min() < 0
    return not may_waste and not day.limited.any()


class Milp:
    def __init__(self, followers: Followers, most_costs: Floats, witness: Play | None) -> None:
        """With a `witness` the plans keep eq. 32. Without one, they only take no profit from a breach."""
        self._f = f = followers
        self._model = model = OptimalityConditions(followers, most_costs)
        program = model.program
        program.bound(model.row_duals, *f.dual_range)
        if witness:
            model.prices.protect(witness, most_costs)
        else:  # A community's cost is its dual value less its discomfort, and that has a ceiling.
            most_discomfort = f.squares * np.maximum(f.lower**2, f.upper**2)
            program.row_upper[model.duality] = np.bincount(f.community, most_discomfort, f.game.count)

        big_m = np.array(_big_m(f))
        self._open = np.array([f.has_lower_dual, f.has_upper_dual]) & (big_m > 0)
        self._binds = program.add_columns(0.0, 1.0 * self._open)
        program.make_integer(self._binds)
        # A bound has a dual only if it binds, and then it has no slack.
        program.add_cuts([(np.array([model.lower_duals, model.upper_duals]), 1), (self._binds, -big_m)], 0.0)
        program.add_cuts([(self._binds, f.upper - f.lower), (model.primal.x, BOTH_WAYS)], [f.upper, -f.lower])

    def keep_near(self, response: BestResponse, choices: int) -> None:
        """Fix all binaries as they are in `response`, but for so many of the least firm."""
        by_firmness = np.argsort(np.where(self._open, response.firmness, np.inf), axis=None, kind="stable")
        binding = self._open & np.array([response.at_lower, response.at_upper])
        fixed = by_firmness[choices:]
        self._model.program.fix(self._binds.flat[fixed], binding.flat[fixed])

    def solve(self, nodes: int, gap: float, deadline: Deadline) -> MilpResult:
        f, model = self._f, self._model
        model.program.configure(mip_max_nodes=min(nodes, np.iinfo(np.int32).max))
        try:
            solution = model.program.solve(deadline.seconds_left, gap=gap)
        except NoSolution as failure:
            return MilpResult(None, -failure.bound * f.game.unit_money)
        x, (at_lower, at_upper) = solution[model.primal.x], solution[self._binds] > 0.5
        play, is_wasteful = f.play(*model.prices.read(solution), x), bool(len(f.wasteful(x)))
        found = BestResponse(play, at_lower, at_upper, is_wasteful, np.ones(self._open.shape))
        return MilpResult(found, -solution.bound * f.game.unit_money)


def _big_m(f: Followers) -> tuple[Floats, Floats]:
    """Return the most that each bound's dual need be, by stationarity with every term at its extreme."""
    band, plus, minus = f.game.band, f.matrix.maximum(0).T, f.matrix.minimum(0).T
    most = f.costs_at(band.max_price, band.export_price) + 2 * f.squares * f.lower
    least = f.costs_at(band.least_buy, band.max_price - band.min_spread) + 2 * f.squares * f.upper
    most -= plus @ f.dual_range[0] + minus @ f.dual_range[1]
    least -= plus @ f.dual_range[1] + minus @ f.dual_range[0]
    return most.clip(0), (-least).clip(0)
