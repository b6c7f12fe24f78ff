"""The economic dispatch of one bus is solved here exactly.

With the commitment fixed, no slot depends on another, and in each the cheapest dispatch is where the sum of
the offers' supply curves meets the need. The curves are straight between their corners, so a search of the
corners and one interpolation solve the quadratic problem with no solver and no steps.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.schema import Floats, Integers

# Less than this fraction of all the power on offer in a slot is rounding.
NOISE = 1e-12


def clear(offers: Sequence[Offer], need_kw: Floats, usual_price: Floats) -> tuple[list[Floats], Floats]:
    """Return each offer's power and the marginal price. The offers must be able to meet the need.

    At equal cost an earlier offer leaves its rest before a later one, and the rows of one offer move in
    proportion to their slack. Where a range of prices clears, the nearest to `usual_price` is given.
    """
    joined = Offer.joined(offers)
    limits = np.abs([joined.lower, joined.upper])
    reach = np.abs(need_kw) + np.where(np.isinf(limits), 0.0, limits).sum(axis=(0, 1))
    noise, far = NOISE * reach, 2 * reach + 1
    joined = replace(joined, lower=joined.lower.clip(min=-far), upper=joined.upper.clip(max=far))
    ends = np.cumsum([len(offer.lower) for offer in offers])[:-1]

    low, high, tied = _bracket(joined, need_kw)
    between = low + (high - low) * _share(need_kw - low.sum(axis=0), (high - low).sum(axis=0))
    kw = np.where(tied, _break_ties(low, high, joined.rest, need_kw, ends), between)
    for limit in (joined.lower, joined.upper, joined.rest.clip(joined.lower, joined.upper)):
        kw = np.where(np.abs(kw - limit) <= noise, limit, kw)

    cost = joined.marginal_cost(kw)
    floor = np.where(kw > joined.lower, cost, -np.inf).max(axis=0)
    ceiling = np.where(kw < joined.upper, cost, np.inf).min(axis=0)
    return np.split(kw + 0.0, ends), usual_price.clip(floor, ceiling) + 0.0


def _bracket(offer: Offer, need_kw: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the outputs at the two corners around the need, and whether their price is the same.

    Each corner's price counts twice: without and with the rows whose cost is flat at just that price.
    """
    first, last = offer.marginal_cost(offer.lower), offer.marginal_cost(offer.upper)
    prices = np.sort(np.concatenate([first, last]), axis=0)
    slots = np.arange(len(need_kw))

    def supply(corner: Integers) -> Floats:
        price = prices[corner // 2, slots]
        flat = np.where(corner % 2 == 1, price >= first, price > first)
        share = np.where(last > first, _share(price - first, last - first), flat)
        return np.where(share == 1, offer.upper, offer.lower + share * (offer.upper - offer.lower))

    below, above = np.zeros_like(slots), np.full_like(slots, 2 * len(prices) - 1)
    while (above - below > 1).any():
        middle = (below + above) // 2
        enough = (supply(middle).sum(axis=0) >= need_kw) & (middle > below)
        below, above = np.where(enough, below, middle), np.where(enough, middle, above)
    return supply(below), supply(above), prices[below // 2, slots] == prices[above // 2, slots]


def _break_ties(low: Floats, high: Floats, rest: Floats, need_kw: Floats, ends: Integers) -> Floats:
    kw = rest.clip(low, high)
    for rows in np.split(np.arange(len(kw)), ends):
        missing = need_kw - kw.sum(axis=0)
        slack = np.where(missing > 0, high[rows], low[rows]) - kw[rows]
        kw[rows] += slack * _share(np.abs(missing), np.abs(slack.sum(axis=0)))
    return kw


def _share(part: Floats, whole: Floats) -> Floats:
    share: Floats = part.clip(0, whole) / np.where(whole > 0, whole, 1.0)
    return share
