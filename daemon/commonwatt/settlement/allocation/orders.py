"""Sample the difference that steering makes, along a few orders of joining."""

import numpy as np

from commonwatt.schema import Flags, Floats, Integers
from commonwatt.settlement.allocation.game import Division, Estimate
from commonwatt.settlement.allocation.steering import Steering

# Fewer pairs of orders say too little about their own error; fewer blocks, too little about anything.
FEWEST_PAIRS, FEWEST_BLOCKS = 3, 4


def divide_by_orders(
    steering: Steering, division: Division, prior: Floats, allowance: int, random: np.random.Generator
) -> Estimate | None:
    """None if the allowance is too small to tell anything.

    Where it does not reach to every party, they join in blocks. Each member of a block keeps its `prior`,
    and the rest of the block's marginal cost is divided among them by size.
    """
    parties = len(division.parties)
    blocks = min(parties, (allowance - 1) // (2 * FEWEST_PAIRS) + 1)
    if blocks < min(parties, FEWEST_BLOCKS):
        return None
    owners = division.per_party(steering.flexible.astype(np.float64))
    flexible = owners > 0
    sizes = np.where(flexible, owners, np.maximum(division.per_party(steering.netting.metered_kwh), 1e-9))
    floor = steering.left - allowance
    steering(division.players)
    samples: list[Floats] = []
    hidden: list[Floats] = []
    # Solved coalitions are free, so the allowance alone would not end the loop.
    while steering.left - floor >= 2 * (blocks - 1) and len(samples) < allowance:
        block_of = _blocks(division.orders(1, random)[0], flexible, blocks)
        rest = _added_both_ways(steering, division, block_of) - np.bincount(block_of, prior)
        samples.append(prior + sizes * (rest / np.bincount(block_of, sizes))[block_of])
        hidden.append(_hidden_variance(rest, block_of, sizes, flexible))
    variance = _variance_of_mean(np.array(samples), steering.typical) + np.mean(hidden, axis=0)
    return Estimate(np.mean(samples, axis=0), variance)


def _variance_of_mean(samples: Floats, typical: float) -> Floats:
    """A few orders often agree by chance, which must not pass for an exact answer.

    So each party's scatter counts one more sample, as far off as that of all parties is on average.
    """
    count, scatter = len(samples), samples.var(axis=0, ddof=1)
    pooled = max(scatter.mean(), typical**2 / count)
    variance: Floats = ((count - 1) * scatter + pooled) / count**2
    return variance


def _blocks(order: Integers, flexible: Flags, count: int) -> Integers:
    """Each party's block, numbered in order of joining. No block mixes flexible parties with others."""
    position = np.argsort(order)
    if count == len(order):
        return position
    with_assets, without = order[flexible[order]], order[~flexible[order]]
    own = min(len(with_assets), max(count // 2, count - len(without)))
    blocks = np.array_split(with_assets, own) + (np.array_split(without, count - own) if own < count else [])
    block_of = np.empty(len(order), np.int64)
    for number, block in enumerate(sorted(blocks, key=lambda block: position[block].mean())):
        block_of[block] = number
    return block_of


def _added_both_ways(steering: Steering, division: Division, block_of: Integers) -> Floats:
    """Each block's mean marginal cost in the order and in its reverse.

    The blocks join one by one and then leave in the same order, which passes through the coalitions of
    the reversed order and never changes more than one block between two solves.
    """
    turn = np.repeat(block_of, [len(party) for party in division.parties])
    cuts = range(block_of.max() + 2)
    growing = [steering(division.players[turn < cut]) for cut in cuts]
    shrinking = [steering(division.players[turn >= cut]) for cut in cuts]
    return (np.diff(growing) - np.diff(shrinking)) / 2


def _hidden_variance(rest: Floats, block_of: Integers, sizes: Floats, flexible: Flags) -> Floats:
    """How far a party may be from the others in its block, which no number of orders would show.

    Blocks are random samples of their kind of party, so the scatter between them measures that within.
    """
    block_size, block_squares = np.bincount(block_of, sizes), np.bincount(block_of, sizes**2)
    variance = np.zeros(len(sizes))
    for kind in (flexible, ~flexible):
        blocks = np.unique(block_of[kind])
        if len(blocks) > 1:
            off = rest[blocks] - block_size[blocks] * rest[blocks].sum() / block_size[blocks].sum()
            variance[kind] = (off**2 / block_squares[blocks]).sum() / (len(blocks) - 1)
    return variance * sizes**2 * (1 - sizes / block_size[block_of])
