"""A unit's regret is what it would lose at given prices by departing from the day that suits it best.

This is the subproblem of Lagrangian relaxation, solved as a shortest path over periods on and off. It only
steers the search, so it may neglect the ramps within a period.
"""

import numpy as np

from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.schema import Flags, Floats, Integers


def regrets(fleet: Fleet, price: Floats, reserve_price: Floats) -> tuple[Floats, Floats]:
    """Return by unit and slot how much its best day loses if that slot must be on, and if it must be off."""
    # period[0, s, e] is the cost of being on from slot s until before slot e, and period[1] of being off.
    period = np.array([_on_periods(fleet, price, reserve_price), _off_periods(fleet)])
    slots = fleet.case.slots
    before, after = np.zeros((2, 2, slots + 1, len(fleet.range_kw)))
    before[0, 0] = (fleet.start_cost(fleet.hours_in_state) * ~fleet.was_on)[:, 0]
    for n in range(1, slots + 1):
        before[::-1, n] = (before[:, :n] + period[:, :n, n]).min(axis=1)
        back = slots - n
        after[::-1, back] = (period[:, back, back + 1 :] + after[:, back + 1 :]).min(axis=1)

    through = before[:, :, None] + period + after[:, None]
    covering = np.minimum.accumulate(np.minimum.accumulate(through, axis=1)[:, :, ::-1], axis=2)[:, :, ::-1]
    on, off = covering[:, np.arange(slots), np.arange(slots) + 1].transpose(0, 2, 1)
    best = np.minimum(on, off)
    return on - best, off - best


def _on_periods(fleet: Fleet, price: Floats, reserve_price: Floats) -> Floats:
    """Return the cost of being on, by first slot, end and unit."""

    def loss(most: Floats) -> Floats:
        margin = price - reserve_price - fleet.piece_price
        kw = np.divide(
            margin,
            2 * fleet.quadratic_cost,
            out=np.where(margin > 0, np.inf, 0.0),
            where=fleet.quadratic_cost > 0,
        )
        kw = kw.clip(0, fleet.pieces(most))
        earned = (
            (kw * (margin - fleet.quadratic_cost * kw)).sum(axis=0)
            + price * fleet.min_kw
            + reserve_price * most
        )
        return np.asarray(fleet.case.hours * (fleet.cost_at_min - earned))

    steady = loss(fleet.range_kw)
    starting, stopping = (
        loss(np.minimum(kw, fleet.range_kw)) - steady for kw in (fleet.startup_kw, fleet.last_output_kw)
    )
    starting[:, :1] *= ~fleet.was_on
    stopping[:, -1] = 0
    first, last = np.pad(starting.T, ((0, 1), (0, 0)))[:, None], np.pad(stopping.T, ((1, 0), (0, 0)))[None]
    length = _lengths(fleet)
    cost = _sums(steady) + np.where(length == 1, np.maximum(first, last), first + last)
    allowed = _long_enough(fleet, fleet.min_up_slots, fleet.was_on) & (_sums(~fleet.forced[1]) == 0)
    return np.where(allowed, cost, np.inf)


def _off_periods(fleet: Fleet) -> Floats:
    """Return the cost of being off, by first slot, end and unit: that of the start which ends it."""
    hours = np.arange(fleet.case.slots + 1) * fleet.case.hours
    cost = fleet.start_cost(hours + 0 * fleet.range_kw).T[_lengths(fleet)[:, :, 0]]
    cost[0] = fleet.start_cost(hours + np.where(fleet.was_on, 0.0, fleet.hours_in_state)).T
    cost[:, -1] = 0
    allowed = _long_enough(fleet, fleet.min_down_slots, ~fleet.was_on) & (_sums(fleet.forced[0]) == 0)
    return np.where(allowed, cost, np.inf)


def _lengths(fleet: Fleet) -> Integers:
    edges = np.arange(fleet.case.slots + 1)
    return (edges - edges[:, None])[:, :, None]


def _long_enough(fleet: Fleet, least: Floats, under_way: Flags) -> Flags:
    length = _lengths(fleet)
    allowed = length >= least[:, 0]
    allowed[0] |= under_way[:, 0]
    allowed[:, -1] = True
    return allowed & (length > 0)


def _sums(by_slot: Floats | Flags) -> Floats:
    total = np.pad(by_slot.T.cumsum(axis=0), ((1, 0), (0, 0)))
    return np.asarray(total - total[:, None])
