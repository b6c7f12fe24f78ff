"""This local search fixes which bounds bind, so that the game is a linear program in prices and schedules.

Where a bound's slack and its dual are both zero, either may be freed without losing the plan at hand.
Freeing those that the reduced costs ask for, round after round, never lowers the profit.
"""

from collections.abc import Iterator

import numpy as np

from commonwatt.optimisation.pricing.conditions import OptimalityConditions, bill_limits
from commonwatt.optimisation.pricing.followers import Followers
from commonwatt.optimisation.pricing.game import Play
from commonwatt.optimisation.pricing.response import BestResponse
from commonwatt.schema import Flags, Floats
from commonwatt.solver.linear_program import DEVEX
from commonwatt.solver.outcome import NoSolution
from commonwatt.solver.stopwatch import Deadline

ZERO = 1e-7
# A price leaves the tariff only if at least so much is traded at it.
TIE_BREAK_KW = 1e-4
# A climb ends after so many rounds in a row that each gain less than this part of the profit.
PATIENCE, LEAST_GAIN = 4, 1e-4
# A store that goes both ways has its lesser flow closed in at most so many rounds.
MOST_CLOSINGS = 5


def climb(
    followers: Followers, start: BestResponse, most_costs: Floats, rounds: int, deadline: Deadline
) -> Iterator[Play]:
    """Yield each round's plan, in which every schedule is a best response."""
    active_set = _ActiveSet(followers, start, most_costs)
    best, stalled = -np.inf, 0
    for _ in range(rounds):
        if (play := active_set.solve(deadline)) is None:
            return
        yield play
        merit = play.merit(most_costs)
        stalled = stalled + 1 if merit < best + LEAST_GAIN * abs(play.profit) + followers.game.rounding else 0
        best = max(best, merit)
        if stalled >= PATIENCE:
            return
        active_set.update(play)


class _ActiveSet:
    """This is the game's linear program for one choice of the bounds that bind."""

    def __init__(self, followers: Followers, start: BestResponse, most_costs: Floats) -> None:
        self._f, self._most_costs = followers, most_costs
        self._model = model = OptimalityConditions(followers, most_costs, TIE_BREAK_KW)
        self._protected = model.prices.protect(start.play, most_costs)
        self._program = model.program
        self._program.configure(**DEVEX)
        self._at_lower, self._at_upper = start.at_lower, start.at_upper
        self._closed: Flags = np.zeros(len(followers.costs), np.bool_)
        self._price_the_grid(start.play)

    def solve(self, deadline: Deadline) -> Play | None:
        """Return the best plan in which these bounds bind and no store wastes energy, if one is found."""
        f, model, program = self._f, self._model, self._program
        for _ in range(MOST_CLOSINGS):
            lower = np.where(self._at_upper, f.upper, f.lower)
            program.bound(model.primal.x, lower, np.where(self._at_lower | self._closed, lower, f.upper))
            program.bound(model.lower_duals, 0.0, np.where(self._at_lower, np.inf, 0))
            program.bound(model.upper_duals, 0.0, np.where(self._at_upper, np.inf, 0))
            try:
                self._solution = solution = program.solve(deadline.seconds_left)
            except NoSolution:
                return None
            x = solution[model.primal.x]
            if not len(wasteful := f.wasteful(x)):
                return f.play(*model.prices.read(solution), x)
            self._closed[wasteful] = True
        return None

    def update(self, play: Play) -> None:
        """Bind or free each bound as the reduced costs ask, and make `play` the witness for eq. 32."""
        f, model, solution = self._f, self._model, self._solution
        x, reduced = solution[model.primal.x], self._program.reduced_costs()
        leaves_lower = (solution[model.lower_duals] < ZERO) & (reduced[model.primal.x] < -ZERO)
        leaves_upper = (solution[model.upper_duals] < ZERO) & (reduced[model.primal.x] > ZERO)
        meets_lower = f.has_lower_dual & (x - f.lower < ZERO) & (reduced[model.lower_duals] < -ZERO)
        meets_upper = f.has_upper_dual & (f.upper - x < ZERO) & (reduced[model.upper_duals] < -ZERO)
        self._at_lower = np.where(self._at_lower, ~leaves_lower, meets_lower)
        self._at_upper = np.where(self._at_upper, ~leaves_upper, meets_upper)
        model.primal.refine(solution)
        self._price_the_grid(play)
        self._program.change_rows(self._protected, model.prices.columns, *bill_limits(play, self._most_costs))

    def _price_the_grid(self, play: Play) -> None:
        """Where export pays more than import costs, both ways take the price of the way that is in use."""
        day = play.game.day
        inverted = day.export_price > day.import_price
        price = day.tariff(play.schedule.grid_kw)[inverted] / play.game.unit_price
        self._program.cost(self._model.primal.grid[:, inverted], [price, -price])
