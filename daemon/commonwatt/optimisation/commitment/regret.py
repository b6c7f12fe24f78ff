"""What each unit would do by itself at given prices, and what it would lose by doing otherwise.

This is the subproblem of Lagrangian relaxation, solved as a shortest path over spells on and off. It only
steers the search, so it may neglect the ramps within a spell.
"""

import numpy as np

from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.schema import Flags, Floats, Integers


def regrets(fleet: Fleet, price: Floats, reserve_price: Floats) -> tuple[Floats, Floats]:
    """By unit and slot, how much worse than its best day is its best with that slot on, and with it off."""
    # spell[0, s, e] is the cost of being on from slot s until before slot e, and spell[1] of being off.
    spell = np.array([_runs(fleet, price, reserve_price), _rests(fleet)])
    slots = fleet.case.slots
    before, after = np.zeros((2, 2, slots + 1, len(fleet.span)))
    before[0, 0] = (fleet.start_cost(fleet.hours_in_state) * ~fleet.was_on)[:, 0]
    for n in range(1, slots + 1):
        before[::-1, n] = (before[:, :n] + spell[:, :n, n]).min(axis=1)
        back = slots - n
        after[::-1, back] = (spell[:, back, back + 1 :] + after[:, back + 1 :]).min(axis=1)

    through = before[:, :, None] + spell + after[:, None]
    covering = np.minimum.accumulate(np.minimum.accumulate(through, axis=1)[:, :, ::-1], axis=2)[:, :, ::-1]
    on, off = covering[:, np.arange(slots), np.arange(slots) + 1].transpose(0, 2, 1)
    best = np.minimum(on, off)
    return on - best, off - best


def _runs(fleet: Fleet, price: Floats, reserve_price: Floats) -> Floats:
    def loss(most: Floats) -> Floats:
        margin = price - reserve_price - fleet.piece_price
        kw = np.divide(
            margin, 2 * fleet.square, out=np.where(margin > 0, np.inf, 0.0), where=fleet.square > 0
        )
        kw = kw.clip(0, fleet.pieces(most))
        earned = (kw * (margin - fleet.square * kw)).sum(axis=0) + price * fleet.least + reserve_price * most
        return np.asarray(fleet.case.hours * (fleet.least_cost - earned))

    steady = loss(fleet.span)
    starting, stopping = (loss(np.minimum(kw, fleet.span)) - steady for kw in (fleet.at_start, fleet.last))
    starting[:, :1] *= ~fleet.was_on
    stopping[:, -1] = 0
    first, last = np.pad(starting.T, ((0, 1), (0, 0)))[:, None], np.pad(stopping.T, ((1, 0), (0, 0)))[None]
    length = _lengths(fleet)
    cost = _sums(steady) + np.where(length == 1, np.maximum(first, last), first + last)
    allowed = _long_enough(fleet, fleet.up, fleet.was_on) & (_sums(~fleet.forced[1]) == 0)
    return np.where(allowed, cost, np.inf)


def _rests(fleet: Fleet) -> Floats:
    """A rest pays for the start that ends it."""
    hours = np.arange(fleet.case.slots + 1) * fleet.case.hours
    cost = fleet.start_cost(hours + 0 * fleet.span).T[_lengths(fleet)[:, :, 0]]
    cost[0] = fleet.start_cost(hours + np.where(fleet.was_on, 0.0, fleet.hours_in_state)).T
    cost[:, -1] = 0
    allowed = _long_enough(fleet, fleet.down, ~fleet.was_on) & (_sums(fleet.forced[0]) == 0)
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
