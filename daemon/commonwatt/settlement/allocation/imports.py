"""Divide the cost `price * max(0, net energy)`, in which every slot is a game of its own.

`slots` has a row for each slot and a column for each party.
"""

import numpy as np

from commonwatt.schema import Floats
from commonwatt.settlement.allocation.exact import weights
from commonwatt.settlement.allocation.game import Division, Estimate, proportions

# The most numbers in one working array. It bounds memory and keeps the work in the processor's cache.
CHUNK = 2**17
# Fewer orders for a slot say too little about their own error.
FEWEST_ORDERS = 8
# The places at which each order is begun.
TURNS = 8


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
    """Return the values of the first `inside` pieces, which are one bloc. Each further piece is another bloc.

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
    """Return a row of ones and zeros for each subset."""
    return (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(np.float64)


def _joined_costs(own: Floats, other: Floats, size_of: Floats, price: Floats) -> Floats:
    """Sum, for each subset of `own` and each size, the cost of joining it to every such subset of `other`.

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
    division: Division, slots: Floats, price: Floats, mean_orders: int, random: np.random.Generator
) -> Estimate:
    """Draw fresh orders for every slot. Every order's marginal costs add up exactly."""
    parties = len(division.parties)
    # Beginning an order elsewhere would cut a bloc in two.
    turns = min(TURNS, parties) if len(division.blocs) == 1 else 1
    counts, totals = np.array(_orders_by_slot(slots, price, mean_orders, turns)), slots.sum(axis=1)
    # Several slots' orders are taken at once, or a small group's would cost more in calls than in sums.
    slots = np.ascontiguousarray(slots)
    slot_of, step = np.repeat(np.arange(len(slots)), counts), max(1, CHUNK // 4 // parties)
    sums, squares = np.zeros(slots.shape), np.zeros(slots.shape)
    for some in (slot_of[first : first + step] for first in range(0, len(slot_of), step)):
        span = slice(some[0], some[-1] + 1)
        cells = division.orders(len(some), random) + parties * (some[:, None] - some[0])
        added = _added(slots[span].ravel()[cells], totals[some, None], turns).ravel()
        for table, values in ((sums[span], added), (squares[span], added**2)):
            table += np.bincount(cells.ravel(), values, table.size).reshape(table.shape)
    scatter = np.maximum(squares - sums**2 / counts[:, None], 0)
    value = ((price / counts)[:, None] * sums).sum(axis=0)
    return Estimate(value, ((price**2 / (counts * (counts - 1)))[:, None] * scatter).sum(axis=0))


def _orders_by_slot(slots: Floats, price: Floats, mean_orders: int, turns: int) -> list[int]:
    """Allocate the sample in proportion to each slot's likely scatter (Neyman, 1934).

    The running sum of an order is a random walk. If it ends z standard deviations from zero, it spends
    about 1 / z ** 2 of its steps on the other side, and only there does a party's marginal cost differ.
    Turns that begin further apart than that are as good as independent.
    """
    squares = (slots**2).sum(axis=1)
    other_side = squares / (squares + slots.sum(axis=1) ** 2 + np.finfo(np.float64).tiny)
    scatter = abs(price) * np.sqrt(squares * other_side * (other_side + 1 / turns))
    return [max(round(count), FEWEST_ORDERS) for count in mean_orders * len(slots) * proportions(scatter)]


def _added(net: Floats, total: Floats, turns: int) -> Floats:
    """Return what each party adds to the import.

    That is a mean over its row taken as a ring, from `turns` places, both ways.

    With a running sum w on the way to a positive total, the two ways together add the party's own energy
    and the change in clip(w, 0, total). A negative total is the mirror image. So a turn needs no new
    shuffle and no new sum.
    """
    rising, top = net * np.where(total >= 0, 1.0, -1.0), abs(total)
    before = np.cumsum(rising, axis=1) - rising
    starts = np.arange(turns) * net.shape[1] // turns
    held, running = np.zeros_like(before), np.empty_like(before)
    # Clipping at a column is slower than at one number or at a whole table.
    limit = top[0, 0] if (top == top[0]).all() else np.repeat(top, net.shape[1], axis=1)
    for start in starts:
        np.subtract(before, before[:, start, None], out=running)
        running[:, :start] += top
        held += running.clip(0, limit, out=running)
    change = np.roll(held, -1, axis=1) - held
    change[:, starts - 1] += top  # The last to join ends at the total, where the ring begins again at zero.
    added: Floats = (net + change / turns) / 2
    return added
