"""Exact answers come from the cost of every coalition that matters."""

from collections.abc import Callable, Iterator, Sequence
from math import comb

import numpy as np

from commonwatt.schema import Floats, Integers
from commonwatt.settlement.allocation.game import Division, Estimate

Cost = Callable[[Integers], float]


def chances(others: int) -> Floats:
    """Return, by its size, the chance that just a given set of the others comes before a party."""
    return np.array([1 / ((others + 1) * comb(others, size)) for size in range(others + 1)])


def weights(inside: int, outside: int) -> tuple[Floats, Floats]:
    """Return the weight of a coalition's cost in the value of a party in it, and of one outside it.

    Both are indexed by how many parties of the party's own bloc it holds, and how many other blocs.
    """
    within, among = chances(inside - 1), chances(outside)
    return np.outer(np.append(0.0, within), among), -np.outer(np.append(within, 0.0), among)


def divide(division: Division, cost: Cost) -> Estimate:
    values = np.empty(len(division.parties))
    for bloc, pieces in _pieces(division):
        costs = np.array([cost(coalition) for coalition in _unions(pieces)])
        steps = np.arange(len(costs))
        held = steps ^ (steps >> 1)
        sizes = np.bitwise_count(held % 2 ** len(bloc)), np.bitwise_count(held >> len(bloc))
        present, absent = (table[sizes] * costs for table in weights(len(bloc), len(pieces) - len(bloc)))
        values[bloc] = [np.where(held >> bit & 1, present, absent).sum() for bit in range(len(bloc))]
    return Estimate.exact(values)


def coalitions(division: Division) -> Iterator[Integers]:
    """Return the coalitions whose cost `divide` asks for."""
    for _, pieces in _pieces(division):
        yield from _unions(pieces)


def last_into(coalition: Integers, cost: Cost) -> Estimate:
    return Estimate.exact([cost(coalition) - cost(rest) for rest in all_but_one(coalition)])


def all_but_one(coalition: Integers) -> Iterator[Integers]:
    return (np.delete(coalition, place) for place in range(len(coalition)))


def _pieces(division: Division) -> Iterator[tuple[Integers, list[Integers]]]:
    """Give each bloc, with its own parties followed by every other bloc as a whole."""
    wholes = [np.concatenate([division.parties[party] for party in bloc]) for bloc in division.blocs]
    for number, bloc in enumerate(division.blocs):
        yield bloc, [*(division.parties[party] for party in bloc), *wholes[:number], *wholes[number + 1 :]]


def _unions(pieces: Sequence[Integers]) -> Iterator[Integers]:
    """List all unions in Gray code. Each differs from the last by one piece, which suits a warm solver."""
    nobody = np.empty(0, np.int64)
    for step in range(2 ** len(pieces)):
        held = step ^ (step >> 1)
        yield np.concatenate([nobody, *(piece for bit, piece in enumerate(pieces) if held >> bit & 1)])
