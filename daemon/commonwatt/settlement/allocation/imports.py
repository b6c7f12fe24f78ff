"""Divide the cost `price * max(0, net energy)`, in which every slot is a game of its own.

`slots` has a row for each slot and a column for each party.
"""

import numpy as np

from commonwatt.schema import Floats
from commonwatt.settlement.allocation.exact import weights
from commonwatt.settlement.allocation.game import Division, Estimate

# The most numbers in one working array. It bounds memory and keeps the work in the processor's cache.
CHUNK = 2**17


def divide_exactly(division: Division, slots: Floats, price: Floats) -> Estimate:
    values = np.empty(len(division.parties))
    wholes = np.stack([slots[:, bloc].sum(axis=1) for bloc in division.blocs], axis=1)
    among = _values(wholes, len(division.blocs), price)
    for number, bloc in enumerate(division.blocs):
        if len(bloc) == 1:
            values[bloc] = among[number]
        else:
            pieces = np.hstack([slots[:, bloc], np.delete(wholes, number, axis=1)])
            values[bloc] = _values(pieces, len(bloc), price)
    return Estimate.exact(values)


def _values(pieces: Floats, inside: int, price: Floats) -> Floats:
    """The values of the first `inside` pieces, which are one bloc; each further piece is another bloc.

    Meet in the middle: a coalition is a subset of one half of the pieces joined to a subset of the other,
    and its weight depends on its size alone. That takes about n * 2 ** (n / 2) steps for n pieces.
    """
    count = pieces.shape[1]
    present, absent = (table.ravel() for table in weights(inside, count - inside))
    # What a piece adds to a coalition's place in the flattened tables of weights.
    stride = np.where(np.arange(count) < inside, count - inside + 1, 1)
    halves = np.arange(count // 2), np.arange(count // 2, count)
    values = np.zeros(count)
    for own, other in (halves, halves[::-1]):
        if not (own < inside).any():
            continue
        held, other_held = _subsets(len(own)), _subsets(len(other))
        sizes, size_of = np.unique(other_held @ stride[other], return_inverse=True)
        costs = _joined_costs(pieces[:, own], pieces[:, other], np.eye(len(sizes))[size_of], price)
        place = ((held @ stride[own])[:, None] + sizes).astype(np.int64)
        values[own] = (costs * present[place]).sum(axis=1) @ held
        values[own] += (costs * absent[place]).sum(axis=1) @ (1 - held)
    return values[:inside]


def _subsets(count: int) -> Floats:
    """A row of ones and zeros for each subset."""
    return (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(np.float64)


def _joined_costs(own: Floats, other: Floats, size_of: Floats, price: Floats) -> Floats:
    """For each subset of `own` and each size, the summed cost of joining it to every such subset of `other`.

    With the other half's sums in falling order, those that leave a net import are the first so many.
    """
    held, other_held = _subsets(own.shape[1]), _subsets(other.shape[1])
    costs = np.zeros((len(held), size_of.shape[1]))
    step = max(1, CHUNK // size_of.size)
    for first in range(0, len(price), step):
        chunk = slice(first, first + step)
        ours, theirs = own[chunk] @ held.T, other[chunk] @ other_held.T
        order = np.argsort(-theirs, axis=1)
        falling = np.take_along_axis(theirs, order, axis=1)
        importing = np.array([np.searchsorted(-row, sums) for row, sums in zip(falling, ours, strict=True)])
        last = np.arange(len(ours))[:, None], importing - 1
        counts = np.cumsum(size_of[order], axis=1)[last]
        sums = np.cumsum(size_of[order] * falling[:, :, None], axis=1)[last]
        paid = price[chunk, None] * (importing > 0)
        costs += np.einsum("ts,tsk->sk", paid * ours, counts) + np.einsum("ts,tsk->sk", paid, sums)
    return costs


def divide_by_sampling(
    division: Division, slots: Floats, price: Floats, pairs: int, random: np.random.Generator
) -> Estimate:
    """Fresh orders for every slot, each also used reversed. Every order's marginal costs add up exactly."""
    parties = len(division.parties)
    value, variance = np.zeros(parties), np.zeros(parties)
    step = max(1, CHUNK // parties)
    for net, paid in zip(slots, price, strict=True):
        sums, squares = np.zeros(parties), np.zeros(parties)
        for done in range(0, pairs, step):
            orders = division.orders(min(step, pairs - done), random)
            added = _added_both_ways(net[orders]).ravel()
            sums += np.bincount(orders.ravel(), added, parties)
            squares += np.bincount(orders.ravel(), added**2, parties)
        value += paid * sums / pairs
        variance += paid**2 * np.maximum(squares - sums**2 / pairs, 0) / (pairs * (pairs - 1))
    return Estimate(value, variance)


def _added_both_ways(net: Floats) -> Floats:
    """What each adds to the import along its row, as the mean of the two directions."""
    before = np.cumsum(net, axis=1)
    after = before[:, -1:] - before
    swing = np.maximum(before, 0) - np.maximum(after, 0)
    return np.diff(swing, axis=1, prepend=-np.maximum(before[:, -1:], 0)) / 2
