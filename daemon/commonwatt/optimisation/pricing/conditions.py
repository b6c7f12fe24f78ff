"""The dispatcher's problem is stated here under the communities' KKT conditions (eq. 22-27).

Strong duality puts a linear term in place of price times quantity, and tangents stand for the squares.
Without complementarity this is a relaxation of the game. `climb` and `milp` each add it in their own way.
"""

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.optimisation.pricing.followers import Followers
from commonwatt.optimisation.pricing.game import LIMIT_PENALTY, LOSS_PENALTY, Play, PricingGame
from commonwatt.schema import Floats, Integers
from commonwatt.solver.formulation import Formulation, Solution
from commonwatt.solver.linear_program import LinearProgram

TANGENTS = 9
# These factors give a block of rows one half for each direction.
BOTH_WAYS = np.array([[1.0], [-1.0]])


class PriceVariables:
    """The columns are the buy prices and then the sell prices, and the rows keep them in the band."""

    def __init__(self, program: Formulation, game: PricingGame, tie_break: float = 0.0) -> None:
        """`tie_break` is a cost of leaving the tariff, which settles the prices that nothing else does."""
        band, day, unit = game.band, game.day, game.unit_price
        self._program, self._game = program, game
        buy = program.add_columns(band.least_buy / unit, band.max_price / unit)
        sell = program.add_columns(day.export_price / unit, cost=tie_break)
        self.columns = np.append(buy, sell)
        least_spread = np.minimum(band.min_spread, band.max_price - day.export_price)
        program.add_rows([(buy, 1), (sell, -1)], lower=least_spread / unit)
        program.add_rows([(buy, 1)], upper=max(band.max_mean_price, band.least_buy.mean()) * len(buy) / unit)
        distance = program.add_columns(np.zeros(day.slots), cost=tie_break)
        program.add_rows([(distance, 1), (buy, BOTH_WAYS)], lower=BOTH_WAYS * day.import_price / unit)

    def read(self, solution: Solution) -> tuple[Floats, Floats]:
        """Return the buy prices and the sell prices, with the solver's rounding taken out."""
        buy, sell = (solution[self.columns] * self._game.unit_price).round(12).reshape(2, -1)
        return self._game.band.nearest(buy, sell)

    def protect(self, witness: Play, most_costs: Floats) -> Integers:
        """Add and return rows that leave no community worse off than alone (eq. 32).

        The condition is a sufficient one: the witness's schedules must be cheap enough at the new prices.
        """
        traded, most_bills = bill_limits(witness, most_costs)
        excess = self._program.add_columns(np.zeros(len(most_bills)), cost=LOSS_PENALTY)
        rows = self._program.add_rows([(excess, -1)], upper=most_bills)
        self._program.add_terms(rows[:, None], [(self.columns, traded)])
        return rows


def bill_limits(witness: Play, most_costs: Floats) -> tuple[Floats, Floats]:
    """Return what each community trades at each price, and the most that its bill for that may be."""
    kw = witness.exchange_kw.round(9)
    most_bills = most_costs - witness.costs + witness.bills
    return np.hstack([kw.clip(0), kw.clip(None, 0)]), most_bills / witness.game.unit_money


class Primal:
    """The columns `x` are schedules that the communities can follow, at their cost to everyone together."""

    def __init__(self, program: Formulation, followers: Followers) -> None:
        f, day, unit = followers, followers.game.day, followers.game.unit_price
        self._program = program
        self.x = x = program.add_columns(f.lower, f.upper, f.costs)
        program.add_matrix(program.add_rows(lower=f.target, upper=f.target), x, f.matrix)

        self.curved = np.flatnonzero(f.squares)
        self.squares = program.add_columns(cost=f.squares[self.curved])
        self._add_tangents(np.linspace(f.lower[self.curved], f.upper[self.curved], TANGENTS))

        least, most = day.reach_kw(day.everyone)
        # The kW to spare keeps these bounds from setting the marginal price.
        reach = np.array([most.clip(0), (-least).clip(0)]) + 1
        self.grid = program.add_columns(0.0, reach, np.array([day.import_price, -day.export_price]) / unit)
        self.balance, trades = (
            program.add_rows([(self.grid, BOTH_WAYS)], 0.0, np.zeros(day.slots)),
            f.trade != 0,
        )
        program.add_terms(self.balance[f.price[trades] % day.slots], [(x[trades], -f.trade[trades])])

        limits_kw = np.array(day.grid_limits_kw)[:, None]
        self.excess = np.empty(0, np.int64)
        """The power over the dispatcher's limit in each slot, and then the most of those."""
        if np.isfinite(limits_kw).any():
            self.excess = program.add_columns(np.zeros(day.slots + 1), cost=LIMIT_PENALTY)
            by_slot, peak = self.excess[:-1], self.excess[-1:]
            terms = [(self.grid[0], BOTH_WAYS), (self.grid[1], -BOTH_WAYS), (by_slot, -1)]
            program.add_rows(terms, upper=np.where(np.arange(day.slots) >= day.elapsed, limits_kw, np.inf))
            program.add_cuts([(by_slot, 1), (peak, -1)], 0.0)

    def refine(self, solution: Solution) -> bool:
        """Add a tangent under each square that the solution puts too low (Kelley 1960), and say if any is."""
        shift = solution[self.x[self.curved]]
        is_too_low = shift**2 - solution[self.squares] > 1e-6
        self._add_tangents(shift, is_too_low)
        return bool(is_too_low.any())

    def _add_tangents(self, at: Floats, where: ArrayLike = True) -> None:
        self._program.add_rows([(self.x[self.curved], 2 * at), (self.squares, -1)], upper=at**2, where=where)


class OptimalityConditions:
    """The program minimises everyone's cost together less what the communities bear, or minus the profit."""

    def __init__(self, followers: Followers, most_costs: Floats, tie_break: float = 0.0) -> None:
        f, game = followers, followers.game
        self.program = program = LinearProgram()
        self.primal, self.prices = Primal(program, f), PriceVariables(program, game, tie_break)
        x, curved, trades = self.primal.x, self.primal.curved, f.trade != 0
        self.row_duals = program.add_columns(np.full(len(f.target), -np.inf))
        self.lower_duals = program.add_columns(0.0, np.where(f.has_lower_dual, np.inf, 0))
        self.upper_duals = program.add_columns(0.0, np.where(f.has_upper_dual, np.inf, 0))

        gradient = [(x, 2 * f.squares), (self.lower_duals, -1), (self.upper_duals, 1)]
        stationarity = program.add_rows(gradient, -f.costs, -f.costs)
        program.add_terms(stationarity[trades], [(self.prices.columns[f.price[trades]], f.trade[trades])])
        program.add_matrix(stationarity, self.row_duals, -f.matrix.T)

        borne = program.add_columns(-np.inf, most_costs / game.unit_money, -1.0)
        self.duality = duality = program.add_rows([(borne, -1)], lower=np.zeros(game.count))
        program.add_terms(duality[f.row_community], [(self.row_duals, f.target)])
        program.add_terms(duality[f.community], [(self.lower_duals, f.lower), (self.upper_duals, -f.upper)])
        program.add_terms(duality[f.community[curved]], [(self.primal.squares, -f.squares[curved])])
