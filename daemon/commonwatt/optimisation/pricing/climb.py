"""Local search. With the bounds that bind held fixed, the game is a linear program in prices and schedules.

Where a bound's slack and its multiplier are both zero, either may be freed without losing the plan at hand.
Freeing those that the reduced costs ask for, round after round, never lowers the profit.
"""

from collections.abc import Iterator

import numpy as np

from commonwatt.optimisation.pricing.conditions import OptimalityConditions, witnessed
from commonwatt.optimisation.pricing.followers import Followers
from commonwatt.optimisation.pricing.game import Play
from commonwatt.optimisation.pricing.matrix import optimum
from commonwatt.optimisation.pricing.response import Response
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.stopwatch import Deadline

ZERO = 1e-7
# In kW: a price leaves the tariff only if at least so much is traded at it.
PULL = 1e-4
# A climb ends after so many rounds in a row that each gain less than this part of the profit.
PATIENCE, LITTLE = 4, 1e-4
# Rounds in which the lesser way of a store that goes both ways is shut.
MOST_CLOSINGS = 5


def climb(
    followers: Followers, start: Response, most_costs: Floats, rounds: int, deadline: Deadline
) -> Iterator[Play]:
    """Each round's plan. All are best responses."""
    piece = _Piece(followers, start, most_costs)
    best, stalled = -np.inf, 0
    for _ in range(rounds):
        if (play := piece.solve(deadline)) is None:
            return
        yield play
        merit = play.merit(most_costs)
        stalled = stalled + 1 if merit < best + LITTLE * abs(play.profit) + followers.game.rounding else 0
        best = max(best, merit)
        if stalled >= PATIENCE:
            return
        piece.move_on(play)


class _Piece:
    def __init__(self, followers: Followers, start: Response, most_costs: Floats) -> None:
        self._f, self._most_costs = followers, most_costs
        self._model = model = OptimalityConditions(followers, most_costs, PULL)
        self._protected = model.prices.protect(model.matrix, start.play, most_costs)
        self._highs = model.matrix.loaded(simplex_dual_edge_weight_strategy=1)
        self._at_lower, self._at_upper = start.at_lower, start.at_upper
        self._shut: Flags = np.zeros(len(followers.cost), np.bool_)
        self._face_the_grid(start.play)

    def solve(self, deadline: Deadline) -> Play | None:
        f, model = self._f, self._model
        for _ in range(MOST_CLOSINGS):
            lower = np.where(self._at_upper, f.upper, f.lower)
            self._bound(model.primal.x, lower, np.where(self._at_lower | self._shut, lower, f.upper))
            self._bound(model.below, np.zeros(len(lower)), np.where(self._at_lower, np.inf, 0))
            self._bound(model.above, np.zeros(len(lower)), np.where(self._at_upper, np.inf, 0))
            if (values := optimum(self._highs, deadline)) is None:
                return None
            self._values, x = values, values[model.primal.x]
            if not len(wasteful := f.wasteful(x)):
                return f.play(*model.prices.read(values), x)
            self._shut[wasteful] = True
        return None

    def move_on(self, play: Play) -> None:
        f, model, values = self._f, self._model, self._values
        x, reduced = values[model.primal.x], np.array(self._highs.getSolution().col_dual)
        leaves_lower = (values[model.below] < ZERO) & (reduced[model.primal.x] < -ZERO)
        leaves_upper = (values[model.above] < ZERO) & (reduced[model.primal.x] > ZERO)
        meets_lower = f.held_below & (x - f.lower < ZERO) & (reduced[model.below] < -ZERO)
        meets_upper = f.held_above & (f.upper - x < ZERO) & (reduced[model.above] < -ZERO)
        self._at_lower = np.where(self._at_lower, ~leaves_lower, meets_lower)
        self._at_upper = np.where(self._at_upper, ~leaves_upper, meets_upper)
        model.primal.refine(self._highs, values)
        self._face_the_grid(play)
        for row, traded, most in zip(self._protected, *witnessed(play, self._most_costs), strict=True):
            self._highs.changeRowBounds(row, -np.inf, most)
            for column, kw in zip(model.prices.columns.tolist(), traded.tolist(), strict=True):
                self._highs.changeCoeff(row, column, kw)

    def _face_the_grid(self, play: Play) -> None:
        """Where export pays more than import costs, both ways take the price of the way that is in use."""
        day = play.game.day
        inverted = day.export_price > day.import_price
        price = day.tariff(play.schedule.grid_kw)[inverted] / play.game.unit_price
        columns = self._model.primal.grid[:, inverted].astype(np.int32).ravel()
        self._highs.changeColsCost(len(columns), columns, np.append(price, -price))

    def _bound(self, columns: Integers, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
