"""The game as one mixed-integer program: complementarity by big-M (Bala et al. 2024, eq. 28 and 29)."""

from typing import NamedTuple

import highspy
import numpy as np

from commonwatt.optimisation.pricing.conditions import OptimalityConditions
from commonwatt.optimisation.pricing.followers import Followers
from commonwatt.optimisation.pricing.game import Play
from commonwatt.optimisation.pricing.response import Response
from commonwatt.schema import Floats
from commonwatt.solver.stopwatch import Deadline

STOPPED = highspy.HighsModelStatus.kSolutionLimit, highspy.HighsModelStatus.kTimeLimit


class Searched(NamedTuple):
    found: Response | None
    most_merit: float


def can_prove(followers: Followers) -> bool:
    """Below a price of zero wasting energy can pay, and behind a member's limit the band gives no M."""
    day = followers.game.day
    may_waste = len(day.stores.asset) > 0 and day.export_price.min() < 0
    return not may_waste and not day.limited.any()


class Milp:
    def __init__(self, followers: Followers, most_costs: Floats, witness: Play | None) -> None:
        """With a `witness` its plans keep eq. 32. Without, it only takes no profit from a breach."""
        self._f = f = followers
        self._model = model = OptimalityConditions(followers, most_costs)
        matrix = model.matrix
        matrix.lower[model.worth], matrix.upper[model.worth] = f.worth
        if witness:
            model.prices.protect(matrix, witness, most_costs)
        else:  # A community's cost is its dual value less its discomfort, and that has a ceiling.
            most_discomfort = f.square * np.maximum(f.lower**2, f.upper**2)
            matrix.row_upper[model.duality] = np.bincount(f.community, most_discomfort, f.game.count)

        big_m, signs = np.array(_big_m(f)), np.array([[1], [-1]])
        self._open = np.array([f.held_below, f.held_above]) & (big_m > 0)
        self._binds = matrix.columns(0.0, 1.0 * self._open)
        priced = matrix.rows(-np.inf, np.zeros(big_m.shape))
        matrix.add(priced, np.array([model.below, model.above]))
        matrix.add(priced, self._binds, -big_m)
        tight = matrix.rows(-np.inf, np.array([f.upper, -f.lower]))
        matrix.add(tight, model.primal.x, signs)
        matrix.add(tight, self._binds, f.upper - f.lower)

    def keep_near(self, response: Response, choices: int) -> None:
        """Fix all binaries as they are in `response`, but for so many of the least firm."""
        fixed = np.argsort(np.where(self._open, response.firmness, np.inf), axis=None, kind="stable")[
            choices:
        ]
        binding = self._open & np.array([response.at_lower, response.at_upper])
        matrix, columns = self._model.matrix, self._binds.flat[fixed]
        matrix.lower[columns] = matrix.upper[columns] = binding.flat[fixed]

    def solve(self, nodes: int, gap: float, deadline: Deadline) -> Searched:
        f, model, whole = self._f, self._model, self._binds.astype(np.int32).ravel()
        seconds = max(deadline.seconds_left, 0.0)
        highs = model.matrix.loaded(mip_max_nodes=nodes, mip_rel_gap=gap, time_limit=seconds)
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
        highs.run()
        info = highs.getInfo()
        most = -info.mip_dual_bound * f.game.unit_money
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Searched(None, most if highs.getModelStatus() in STOPPED else np.inf)
        values = np.array(highs.getSolution().col_value)
        x, (at_lower, at_upper) = values[model.primal.x], values[self._binds] > 0.5
        play, is_wasteful = f.play(*model.prices.read(values), x), bool(len(f.wasteful(x)))
        return Searched(Response(play, at_lower, at_upper, is_wasteful, np.ones(self._open.shape)), most)


def _big_m(f: Followers) -> tuple[Floats, Floats]:
    """The most that each bound's multiplier need be: stationarity, with every term at an end of its range."""
    band, plus, minus = f.game.band, f.table.maximum(0).T, f.table.minimum(0).T
    most = f.costs_at(band.max_price, band.export_price) + 2 * f.square * f.lower
    least = f.costs_at(band.least_buy, band.max_price - band.min_spread) + 2 * f.square * f.upper
    most -= plus @ f.worth[0] + minus @ f.worth[1]
    least -= plus @ f.worth[1] + minus @ f.worth[0]
    return most.clip(0), (-least).clip(0)
