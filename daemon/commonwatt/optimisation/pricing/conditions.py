"""The dispatcher's problem under the communities' KKT conditions, but for complementarity (eq. 22-27).

Strong duality puts a linear term in place of price times quantity, and tangents stand for the squares.
As it stands it is a relaxation of the game. `climb` and `milp` each add complementarity in their own way.
"""

from typing import Any

import numpy as np

from commonwatt.optimisation.pricing.followers import Followers
from commonwatt.optimisation.pricing.game import OVER_THE_LIMIT, WORSE_OFF, Play, PricingGame
from commonwatt.optimisation.pricing.matrix import PricingMatrix
from commonwatt.schema import Floats, Integers

TANGENTS = 9


class PriceVariables:
    """The buy prices and then the sell prices, in the band."""

    def __init__(self, matrix: PricingMatrix, game: PricingGame, pull: float = 0.0) -> None:
        """`pull` is a cost of leaving the tariff, which settles the prices that nothing else does."""
        band, day, unit = game.band, game.day, game.unit_price
        self._game = game
        buy = matrix.columns(band.least_buy / unit, band.max_price / unit)
        sell = matrix.columns(day.export_price / unit, np.inf, pull)
        self.columns = np.append(buy, sell)
        spread = matrix.rows(np.minimum(band.min_spread, band.max_price - day.export_price) / unit, np.inf)
        matrix.add(spread, buy)
        matrix.add(spread, sell, -1)
        matrix.add(
            matrix.rows(-np.inf, max(band.max_mean_price, band.least_buy.mean()) * len(buy) / unit), buy
        )
        away, signs = matrix.columns(np.zeros(day.slots), np.inf, pull), np.array([[1.0], [-1.0]])
        rows = matrix.rows(signs * day.import_price / unit, np.inf)
        matrix.add(rows, away)
        matrix.add(rows, buy, signs)

    def read(self, values: Floats) -> tuple[Floats, Floats]:
        buy, sell = (values[self.columns] * self._game.unit_price).round(12).reshape(2, -1)
        return self._game.band.nearest(buy, sell)

    def protect(self, matrix: PricingMatrix, witness: Play, most_costs: Floats) -> Integers:
        """Eq. 32, by a sufficient condition: the witness's schedules are cheap enough at the new prices."""
        traded, most = witnessed(witness, most_costs)
        rows = matrix.rows(-np.inf, most)
        matrix.add(rows[:, None], self.columns, traded)
        matrix.add(rows, matrix.columns(np.zeros(len(rows)), np.inf, WORSE_OFF), -1)
        return rows


def witnessed(witness: Play, most_costs: Floats) -> tuple[Floats, Floats]:
    """What each community trades at each price, and the most that its bill for that may be."""
    kw = witness.exchange_kw.round(9)
    most_bills = most_costs - witness.costs + witness.bills
    return np.hstack([kw.clip(0), kw.clip(None, 0)]), most_bills / witness.game.unit_money


class Primal:
    """Schedules that the communities can follow, at their cost to everyone together."""

    def __init__(self, matrix: PricingMatrix, followers: Followers) -> None:
        f, day, unit = followers, followers.game.day, followers.game.unit_price
        self.x = x = matrix.columns(f.lower, f.upper, f.cost)
        entries = f.table.tocoo()
        matrix.add(matrix.rows(f.target, f.target)[entries.row], x[entries.col], entries.data)

        self.curved = np.flatnonzero(f.square)
        self.squares = matrix.columns(0.0, np.inf, f.square[self.curved])
        at = np.linspace(f.lower[self.curved], f.upper[self.curved], TANGENTS)
        tangents = matrix.rows(-np.inf, at**2)
        matrix.add(tangents, x[self.curved], 2 * at)
        matrix.add(tangents, self.squares, -1)

        least, most = day.reach_kw(day.everyone)
        # The kW to spare keeps these bounds from setting the marginal price.
        reach = np.array([most.clip(0), (-least).clip(0)]) + 1
        self.grid = matrix.columns(0.0, reach, np.array([day.import_price, -day.export_price]) / unit)
        self.balance, trades, signs = matrix.rows(0.0, np.zeros(day.slots)), f.trade != 0, [[1], [-1]]
        matrix.add(self.balance, self.grid, signs)
        matrix.add(self.balance[f.price[trades] % day.slots], x[trades], -f.trade[trades])
        ahead = np.arange(day.slots) >= day.elapsed
        limits = np.array(day.grid_limits_kw)[:, None]
        self.excess = np.empty(0, np.int64)
        if np.isfinite(limits).any():
            self.excess = matrix.columns(np.zeros(day.slots + 1), np.inf, OVER_THE_LIMIT)
            rows = matrix.rows(-np.inf, np.where(ahead, limits, np.inf))
            matrix.add(rows, self.grid[0], signs)
            matrix.add(rows, self.grid[1], -np.array(signs))
            matrix.add(rows, self.excess[:-1], -1)
            peak = matrix.rows(-np.inf, np.zeros(day.slots))
            matrix.add(peak, self.excess[:-1])
            matrix.add(peak, self.excess[-1:], -1)

    def refine(self, highs: Any, values: Floats) -> bool:
        """Add a tangent under each square that these values put too low (Kelley 1960)."""
        shift = self.x[self.curved]
        loose = values[shift] ** 2 - values[self.squares] > 1e-6
        at, count = values[shift][loose], int(loose.sum())
        columns = np.column_stack([shift, self.squares])[loose].astype(np.int32).ravel()
        factors = np.column_stack([2 * at, -np.ones(count)]).ravel()
        starts = 2 * np.arange(count, dtype=np.int32)
        highs.addRows(count, np.full(count, -np.inf), at**2, 2 * count, starts, columns, factors)
        return count > 0


class OptimalityConditions:
    """Minimises everyone's cost together less what the communities bear, which is minus the profit."""

    def __init__(self, followers: Followers, most_costs: Floats, pull: float = 0.0) -> None:
        f, game = followers, followers.game
        self.matrix = matrix = PricingMatrix()
        self.primal, self.prices = Primal(matrix, f), PriceVariables(matrix, game, pull)
        x, curved = self.primal.x, self.primal.curved
        self.worth = matrix.columns(np.full(len(f.target), -np.inf), np.inf)
        self.below = matrix.columns(0.0, np.where(f.held_below, np.inf, 0))
        self.above = matrix.columns(0.0, np.where(f.held_above, np.inf, 0))

        stationary, entries, trades = matrix.rows(-f.cost, -f.cost), f.table.tocoo(), f.trade != 0
        matrix.add(stationary[trades], self.prices.columns[f.price[trades]], f.trade[trades])
        matrix.add(stationary, x, 2 * f.square)
        matrix.add(stationary[entries.col], self.worth[entries.row], -entries.data)
        matrix.add(stationary, self.below, -1)
        matrix.add(stationary, self.above)

        borne = matrix.columns(-np.inf, most_costs / game.unit_money, -1.0)
        duality = matrix.rows(np.zeros(game.count), np.inf)
        matrix.add(duality, borne, -1)
        matrix.add(duality[f.row_community], self.worth, f.target)
        matrix.add(duality[f.community], self.below, f.lower)
        matrix.add(duality[f.community], self.above, -f.upper)
        matrix.add(duality[f.community[curved]], self.primal.squares, -f.square[curved])
        self.duality = duality
