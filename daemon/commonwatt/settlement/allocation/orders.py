"""Sample the difference that steering makes, along a few orders of joining, each also reversed."""

from functools import cached_property

import numpy as np

from commonwatt.schema import Floats, Integers
from commonwatt.settlement.allocation.game import Division, Estimate
from commonwatt.settlement.allocation.steering import Steering

# Fewer pairs of orders say too little about their own error; fewer blocks, too little about anything.
FEWEST_PAIRS, FEWEST_BLOCKS = 3, 4


class SampledOrders:
    """The orders are drawn before anything is solved, so that the solves can be done anywhere.

    Where the solves do not reach to every party, the parties join in blocks. Each is then charged at the
    marginal prices of the coalition that its block completes, which is near to what a small party adds
    to a large coalition (Aumann and Shapley, 1974). The rest of the block's cost is divided by size.
    """

    def __init__(self, division: Division, solves: int, random: np.random.Generator) -> None:
        parties = len(division.parties)
        self._division = division
        self._blocks = min(parties, max((solves - 1) // (2 * FEWEST_PAIRS) + 1, FEWEST_BLOCKS))
        self.has_blocks = self._blocks < parties
        pairs = max((solves - 1) // (2 * (self._blocks - 1)), FEWEST_PAIRS)
        places = np.argsort(division.orders(pairs, random), axis=1)
        self._block_of = np.searchsorted(_ends(parties, self._blocks), places, side="right")

    @cached_property
    def coalitions(self) -> list[Integers]:
        return [each for block_of in self._block_of for way in self._ways(block_of) for each in way]

    def divide(self, steering: Steering) -> Estimate:
        sizes, samples, hidden = self._sizes(steering), [], []
        for block_of in self._block_of:
            growing, shrinking = self._ways(block_of)
            added = (np.diff(list(map(steering, growing))) - np.diff(list(map(steering, shrinking)))) / 2
            charged = np.zeros(len(sizes))
            if self.has_blocks:
                for completed in (growing[1:], shrinking[:-1]):
                    table = self._division.per_party(
                        np.column_stack(list(map(steering.by_player, completed)))
                    )
                    charged += table[np.arange(len(sizes)), block_of] / 2
            rest = added - np.bincount(block_of, charged)
            part = sizes / np.bincount(block_of, sizes)[block_of]
            samples.append(charged + part * rest[block_of])
            hidden.append(_hidden_variance(rest, sizes) * (1 - part))
        variance = _variance_of_mean(np.array(samples)) + np.mean(hidden, axis=0)
        return Estimate(np.mean(samples, axis=0), variance)

    def _ways(self, block_of: Integers) -> tuple[list[Integers], list[Integers]]:
        """Return the coalitions as the blocks join one by one, and as they then leave in the same order.

        That passes through the coalitions of the reversed order, and changes one block between two solves.
        """
        players, cuts = self._division.players, range(self._blocks + 1)
        turn = np.repeat(block_of, [len(party) for party in self._division.parties])
        return [players[turn < cut] for cut in cuts], [players[turn >= cut] for cut in cuts]

    def _sizes(self, steering: Steering) -> Floats:
        """Return each party's size by metered energy. A store that metered nothing still gets some."""
        kwh = steering.netting.metered_kwh
        return self._division.per_party(kwh + steering.flexible * kwh[self._division.players].mean() + 1e-9)


def _ends(parties: int, blocks: int) -> Integers:
    """Return the place in an order at which each block ends.

    Blocks are smallest at both ends of an order, since prices move most while a coalition is small.
    """
    count = np.arange(1, blocks + 1)
    more: Integers = np.rint((parties - blocks) * (1 - np.cos(np.pi * count / blocks)) / 2).astype(np.int64)
    return more + count


def _variance_of_mean(samples: Floats) -> Floats:
    """Return the variance of each party's mean over the sampled orders.

    A few orders often agree by chance, which must not pass for an exact answer. So each party's scatter
    counts one more sample, as far off as that of all parties is on average.
    """
    count, scatter = len(samples), samples.var(axis=0, ddof=1)
    pooled = max(scatter.mean(), np.mean(samples**2) / samples.size)
    variance: Floats = ((count - 1) * scatter + pooled) / count**2
    return variance


def _hidden_variance(rest: Floats, sizes: Floats) -> Floats:
    """Estimate how far prices may be from what a party adds, which no number of orders would show.

    Blocks are random samples of the parties, so what prices miss of a block measures that.
    """
    variance: Floats = sizes**2 * np.sum(rest**2) / np.sum(sizes**2)
    return variance
