"""The communities' problems (Bala et al. 2024, eq. 7-19) are put in one standard form.

Each minimises `costs·x + squares·x²` and its bill, under `matrix x = target` and `lower <= x <= upper`.
Prices are in the game's unit, and energy is in kW times slots.
"""

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.arrays import summed
from commonwatt.optimisation.pricing.game import TOLERANCE_KW, Play
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.formulation import Formulation, shifted

# A column with less range than this is a constant.
LEAST_RANGE = 1e-7
# Behind a member's limit a kWh can be worth more than any price. It is taken to be this many times at most.
MOST_DUAL_BEHIND_A_LIMIT = 10


class Followers:
    def __init__(self, known: Play, one_way: Flags | None = None) -> None:
        """Limits are eased to admit `known`. Where `one_way`, a store may go only the way it goes there."""
        self.game = game = known.game
        day, self._program = game.day, Formulation()
        self._cheapest, self._dearest = (p / game.unit_price for p in (day.export_price, game.band.max_price))
        self._dual_ranges: list[tuple[Integers, ArrayLike, ArrayLike]] = []
        self._owners: list[tuple[Integers, Integers]] = []
        self._moves: list[tuple[Integers, Integers, float]] = []

        reach = np.array([day.reach_kw(game.community == n) for n in range(game.count)])
        least, most = reach[:, 0], reach[:, 1]
        idle = summed(day.idle_net_kw, game.community, game.count)
        self._balance = self._rows(idle, self._cheapest, self._dearest)
        bought = self._columns(np.arange(game.count), 0.0, most.clip(0))
        sold = self._columns(np.arange(game.count), 0.0, (-least).clip(0))
        self._program.add_terms(self._balance, [(bought, 1), (sold, -1)])
        self._move(day.panels.asset, 0.0, day.panels.up_kw)
        shift = self._shifting(known)
        self._charge, self._discharge = self._storage(known, one_way)
        self._limits(known)

        program = self._program
        self._free = free = program.upper - program.lower > LEAST_RANGE
        matrix = program.matrix()
        used = np.diff(matrix[:, free].indptr) > 0
        self.matrix = matrix[used][:, free]
        self.target = (program.row_lower - matrix @ (program.lower * ~free))[used]
        self.lower, self.upper, self.costs = program.lower[free], program.upper[free], program.costs[free]

        def by_column(*blocks: tuple[Integers, ArrayLike]) -> Floats:
            values = np.zeros(len(free))
            for block, value in blocks:
                values[block] = value
            return values[free]

        self.squares = by_column((shift, day.loads.discomfort / game.unit_price))
        self.community = by_column(*self._owners).astype(np.int64)
        self.row_community = self.community[self.matrix.indices[self.matrix.indptr[:-1]]]
        slots = np.arange(day.slots)
        self.trade = by_column((bought, 1), (sold, -1))
        """1 for a column that buys, and -1 for one that sells."""
        self.price = by_column((bought, slots), (sold, day.slots + slots)).astype(np.int64)
        """The place of such a column's price, among the buy prices and then the sell prices."""
        # Trade is bounded by what the assets can do anyway, so those bounds need no dual.
        self.has_lower_dual = by_column((bought, least >= 0), (sold, most <= 0)) == 0
        self.has_upper_dual = self.trade == 0
        dual_range = np.zeros((2, len(used)))
        for rows, low, high in self._dual_ranges:
            dual_range[0, rows], dual_range[1, rows] = low, high
        self.dual_range = dual_range[:, used]
        """The range of each row's dual, which follows from the price band."""

    def costs_at(self, buy: Floats, sell: Floats) -> Floats:
        return self.costs + self.trade * np.append(buy, sell)[self.price] / self.game.unit_price

    def play(self, buy: Floats, sell: Floats, x: Floats) -> Play:
        values, power = self._all_columns(x), self.game.day.idle_kw.copy()
        for assets, block, sign in self._moves:
            np.add.at(power, assets, sign * values[block])
        return self.game.play(buy, sell, power.round(9))

    def wasteful(self, x: Floats) -> Integers:
        """Return the column of the lesser flow, wherever a store loses energy by going both ways at once."""
        values, stores = self._all_columns(x), self.game.day.stores
        charge, discharge = values[self._charge], values[self._discharge]
        lost = np.minimum(charge, discharge) * (1 / stores.discharge_efficiency - stores.charge_efficiency)
        lesser = np.where(charge < discharge, self._charge, self._discharge)[lost > TOLERANCE_KW / 10]
        columns: Integers = np.cumsum(self._free)[lesser] - 1
        return columns

    def _all_columns(self, x: Floats) -> Floats:
        values = self._program.lower.copy()
        values[self._free] = x.clip(self.lower, self.upper)
        return values

    def _rows(self, target: Floats, least_dual: ArrayLike, most_dual: ArrayLike) -> Integers:
        rows = self._program.add_rows(lower=target, upper=target)
        self._dual_ranges.append((rows, least_dual, most_dual))
        return rows

    def _columns(self, of: Integers, lower: ArrayLike, upper: Floats, cost: ArrayLike = 0.0) -> Integers:
        block = self._program.add_columns(lower, upper, cost)
        self._owners.append((block, of[:, None]))
        return block

    def _move(
        self, assets: Integers, lower: ArrayLike, upper: Floats, sign: float = 1, cost: ArrayLike = 0.0
    ) -> Integers:
        communities = self.game.community[self.game.day.owner[assets]]
        block = self._columns(communities, lower, upper, cost)
        self._program.add_terms(self._balance[communities], [(block, -sign)])
        self._moves.append((assets, block, sign))
        return block

    def _shifting(self, known: Play) -> Integers:
        loads = self.game.day.loads
        shift = self._move(loads.asset, -loads.down_kw, loads.up_kw)
        steepest = 2 * loads.discomfort / self.game.unit_price * loads.up_kw.max(axis=1, keepdims=True)
        owed = known.schedule.moved_kw[loads.asset].sum(axis=1, keepdims=True)
        kept = self._rows(owed, self._cheapest.min() - steepest, self._dearest.max() + steepest)
        self._program.add_terms(kept, [(shift, 1)])
        return shift

    def _storage(self, known: Play, one_way: Flags | None) -> tuple[Integers, Integers]:
        game, day, stores = self.game, self.game.day, self.game.day.stores
        moved, plugged = known.schedule.moved_kw[stores.asset], stores.plugged
        either = np.zeros_like(plugged) if one_way is None else one_way
        gain, loss = stores.charge_efficiency, 1 / stores.discharge_efficiency
        wear, gives = stores.wear_cost_per_kwh / game.unit_price, moved < -TOLERANCE_KW
        charge = self._move(stores.asset, 0.0, stores.up_kw * ~(either & gives))
        discharge = self._move(stores.asset, 0.0, stores.down_kw * ~(either & ~gives), -1, wear)

        held, (floor, ceiling) = stores.level_kwh(moved), stores.band_kwh
        floor, ceiling = (
            np.where(plugged, kwh, stores.start_kwh) / day.hours
            for kwh in (np.minimum(floor, held), np.maximum(ceiling, held))
        )
        level = self._columns(game.community[day.owner[stores.asset]], floor, ceiling)
        low, high = self._cheapest.min(), self._dearest.max()
        kept = self._rows(
            plugged * (np.arange(day.slots) == 0) * stores.start_kwh / day.hours,
            -np.maximum(high / gain, high / loss),
            -np.minimum(low / gain, (low - wear) / loss),
        )
        terms = [(level, plugged), (shifted(level), -1.0 * plugged), (charge, -gain), (discharge, loss)]
        self._program.add_terms(kept, terms)
        return charge, discharge

    def _limits(self, known: Play) -> None:
        day = self.game.day
        for member in np.flatnonzero(day.limited):
            idle, net = day.idle_net_kw[member], known.schedule.net_kw[member]
            least, most = day.reach_kw(np.arange(len(day.member_ids)) == member)
            lower = np.minimum(np.maximum(-day.export_limit_kw[member], least), net)
            upper = np.maximum(np.minimum(day.import_limit_kw[member], most), net)
            slots = (lower > least + LEAST_RANGE) | (upper < most - LEAST_RANGE)
            most_dual = MOST_DUAL_BEHIND_A_LIMIT * max(abs(self._dearest).max(), 1.0)
            rows = self._rows(idle[slots], -most_dual, most_dual)
            drawn = self._columns(self.game.community[[member]], lower[None, slots], upper[None, slots])
            self._program.add_terms(rows, [(drawn, 1)])
            for assets, block, sign in self._moves:
                self._program.add_terms(rows, [(block[day.owner[assets] == member][:, slots], -sign)])
