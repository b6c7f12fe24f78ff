"""The community trades with the grid (Liu et al. 2025, eq. 7-13) within the limits of all connections."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from commonwatt.assets.program import Part, Weights
from commonwatt.optimisation.schedule.case import PeakCharge
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Flags, Floats
from commonwatt.solver.formulation import Formulation, Solution
from commonwatt.solver.one_way import OneWay


class Trade(OneWay):
    """Import and export. A way that is closed takes the other's price, since it may yet be needed."""

    _prices: tuple[Floats, Floats]

    def price(self, program: Formulation, import_price: Floats, export_price: Floats) -> None:
        self._prices = import_price, export_price
        self._apply(program)

    def _apply(self, program: Formulation) -> None:
        (may_buy, may_sell), (import_price, export_price) = self._now, self._prices
        program.bound(self._inward, 0, self._open[0])
        program.bound(self._outward, 0, self._open[1])
        program.cost(self._inward, np.where(may_buy > 0, import_price, export_price))
        program.cost(self._outward, -np.where(may_sell > 0, export_price, import_price))


class Peak:
    """A peak charge is paid on one number: the most by which the exchange passes the power reached."""

    def __init__(self, charge: PeakCharge, net_kw: cp.Expression) -> None:
        self._within, self._above = cp.Variable(net_kw.shape), cp.Variable()
        self.constraint = charge.sign * net_kw == self._within + self._above

    def bound(self, program: Formulation, charge: PeakCharge) -> None:
        """Slots that are over count too, so a peak that the day has had is not paid for again."""
        program.bound(self._within, upper=np.where(charge.charged, charge.reached_kw, np.inf))
        program.bound(self._above, lower=0)

    def cost(self, program: Formulation, per_kw: float) -> None:
        program.cost(self._above, per_kw)


class GridExchange:
    def __init__(self, day: Portfolio, parts: Sequence[Part[Any]]) -> None:
        self._bought, self._sold, self._idle = (cp.Variable(day.slots) for _ in range(3))
        self.net_kw = self._bought - self._sold
        self.balance = self.net_kw == sum((cp.sum(part.moved_kw, axis=0) for part in parts), self._idle)
        self._terms = _terms(day)
        self._peaks = [Peak(charge, self.net_kw) for charge in day.peak_charges]
        self.constraints = [self.balance, *(peak.constraint for peak in self._peaks)]
        self.one_way = Trade(self._bought, self._sold)

        self._excesses: list[cp.Variable] = []
        self._limits_kw = day.grid_limits_kw
        if np.isfinite(self._limits_kw).any():
            self._carried, above, below = (cp.Variable(day.slots) for _ in range(3))
            self._excesses += [above, below]
            self.constraints.append(self._carried + above - below == self.net_kw)

        self.connections: list[cp.Constraint] = []
        self._own: list[cp.Variable] = []
        """Without netting or with fees: what each member draws, feeds in, and would draw if left alone."""
        self._limited = np.flatnonzero(day.limited)
        if len(self._limited):
            self._allowed, above, below = (cp.Variable((len(self._limited), day.slots)) for _ in range(3))
            self._excesses += [above, below]
            behind = [sparse.csr_array(1.0 * (self._limited[:, None] == p.connection)) for p in parts]
            moved = sum(matrix @ part.moved_kw for matrix, part in zip(behind, parts, strict=True))
            self.connections.append(self._allowed + above - below == moved)
            if day.member_fees or not day.netting:
                self._own = drawn, fed_in, idle = [cp.Variable(self._allowed.shape) for _ in range(3)]
                self.connections.append(drawn - fed_in == moved + idle)

    def fits(self, day: Portfolio) -> bool:
        return _terms(day) == self._terms and np.array_equal(np.flatnonzero(day.limited), self._limited)

    def bound(self, program: Formulation, day: Portfolio, present: Flags) -> None:
        """Take a day's data, with only the members who are `present`."""
        idle = day.idle_net_kw * present[:, None]
        program.fix(self._idle, idle.sum(axis=0))
        self.one_way.bound(program, *_most_trade_kw(day, present))
        ahead = np.arange(day.slots) >= day.elapsed
        if np.isfinite(self._limits_kw).any():
            inward, outward = (np.where(ahead, kw, np.inf) for kw in self._limits_kw)
            program.bound(self._carried, -outward, inward)
        if len(self._limited):
            binding = present[:, None] & ahead
            least = np.where(binding, -day.export_limit_kw - idle, -np.inf)
            most = np.where(binding, day.import_limit_kw - idle, np.inf)
            program.bound(self._allowed, least[self._limited], most[self._limited])
        if self._own:
            most_kw = abs(idle[self._limited]) + np.ptp(day.reach_kw(present), axis=0) + 1
            program.bound(self._own[0], 0, most_kw)
            program.bound(self._own[1], 0, most_kw)
            program.fix(self._own[2], idle[self._limited])
        for peak, charge in zip(self._peaks, day.peak_charges, strict=True):
            peak.bound(program, charge)
        for excess in self._excesses:
            program.bound(excess, lower=0)

    def cost(self, program: Formulation, day: Portfolio, weights: Weights) -> None:
        buying, selling = weights.money * day.import_price, weights.money * day.export_price
        self.one_way.price(program, buying if day.netting else selling, selling)
        if self._own:
            # Without netting all energy is priced as export, and what a member draws pays the difference too.
            drawing, feeding_in = (buying - selling) * (not day.netting), np.zeros(day.slots)
            if fees := day.member_fees:
                money = weights.money * day.pays_fees[self._limited, None]
                drawing, feeding_in = drawing + money * fees.import_per_kwh, money * fees.export_per_kwh
            program.cost(self._own[0], drawing)
            program.cost(self._own[1], feeding_in)
        for peak, charge in zip(self._peaks, day.peak_charges, strict=True):
            peak.cost(program, weights.money * charge.per_kw / day.hours)
        for excess in self._excesses:
            program.cost(excess, weights.excess_kw)

    def read(self, solution: Solution) -> Floats:
        return solution[self._bought] - solution[self._sold]

    def excess_kw(self, solution: Solution) -> float:
        return sum(float(solution[excess].sum()) for excess in self._excesses)


def _terms(day: Portfolio) -> tuple[object, ...]:
    """Return the terms of the connection that decide which rows the model has."""
    return day.grid_limits_kw, day.member_fees is None, [charge.direction for charge in day.peak_charges]


def _most_trade_kw(day: Portfolio, present: Flags) -> tuple[Floats, Floats]:
    """Where export pays more than import costs, or as much, the model could trade without end."""
    inverted = (day.export_price > day.import_price) | (not day.netting)
    if not inverted.any():
        return np.full(day.slots, np.inf), np.full(day.slots, np.inf)
    least, most = day.reach_kw(present)
    # The kW to spare keeps these bounds slack, so that they never set the marginal price.
    return np.where(inverted, (most + 1).clip(0), np.inf), np.where(inverted, (1 - least).clip(0), np.inf)
