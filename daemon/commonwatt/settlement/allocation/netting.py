"""In this game a coalition pays the grid for its net energy, slot by slot.

A slot costs `export_price * net + (import_price - export_price) * max(0, net)`. The first term is each
player's own, so only the second has to be divided.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.executor import Executor, in_chunks, run_serially
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.settlement.allocation.game import Answers, Division, Estimate, Questions
from commonwatt.settlement.allocation.imports import divide_by_sampling, divide_exactly

# The widest division that is exact in a community of up to 64 players, and in one of any size.
WIDEST_EXACT, ALWAYS_EXACT = 24, 8
# A sampled game fills about this many places in its orders, unless that is over MOST_ORDERS for each slot.
SAMPLES = 5_000_000
MOST_ORDERS = 1024
# Parties times slots in one task, which then takes about half a second.
CHUNK_VALUES = 600_000
# With fewer players, a day is done before it could be sent anywhere.
WORTH_WORKERS = 5000


class NettingGame:
    def __init__(
        self,
        net_kwh: ArrayLike,
        import_price: ArrayLike,
        export_price: ArrayLike,
        metered_kwh: ArrayLike | None = None,
        executor: Executor = run_serially,
    ) -> None:
        """`net_kwh` has a row for each player and a column for each slot, positive when drawn."""
        self.net_kwh: Floats = np.asarray(net_kwh, dtype=np.float64)
        self._executor, (players, slots) = executor, self.net_kwh.shape
        self._export_price = np.broadcast_to(np.asarray(export_price, dtype=np.float64), slots)
        self._margin = np.asarray(import_price, dtype=np.float64) - self._export_price
        if not (np.isfinite(self.net_kwh).all() and np.isfinite(self._margin).all()):
            raise ValueError("a netting game needs a finite energy and price in every slot")
        metered_kwh = np.abs(self.net_kwh).sum(axis=1) if metered_kwh is None else metered_kwh
        self.metered_kwh: Floats = np.broadcast_to(np.asarray(metered_kwh, dtype=np.float64), players)
        self.takes_part: Flags = self.net_kwh.any(axis=1) | (self.metered_kwh > 0)

    def cost(self, coalition: Integers | Flags) -> float:
        return float(self._bills(self.net_kwh[coalition].sum(axis=0)))

    def charges(self, coalition: Integers) -> Floats:
        """Charge each member's energy at the price that the coalition faces in each slot."""
        each = self.net_kwh[coalition]
        charges: Floats = each @ (self._export_price + self._margin * (each.sum(axis=0) > 0))
        return charges

    def answer(self, questions: Questions, budget: int, seed: int) -> Answers:
        players, divided, pieces = len(questions.everyone), [], list[Piece]()
        for number, division in enumerate(questions.divisions):
            net = division.per_party(self.net_kwh)
            draws, feeds = (net > 0).any(axis=0), (net < 0).any(axis=0)
            # Where all draw or all feed in, nothing is netted and each pays its own bill.
            divided.append(Estimate.exact(net @ (self._export_price + self._margin * ~feeds)))
            slots, price = _distinct(net, self._margin, draws & feeds & (self._margin != 0))
            pieces += _pieces(number, division, slots, price, players, seed)
        executor = self._executor if players >= WORTH_WORKERS else run_serially
        chunks = in_chunks(((piece, piece.slots.size) for piece in pieces), CHUNK_VALUES)
        found = chain.from_iterable(executor(divide_pieces, chunks))
        for piece, estimate in zip(pieces, found, strict=True):
            divided[piece.division] += estimate
        return Answers(
            self.cost(questions.everyone),
            Estimate.exact(self._bills(self.net_kwh)),
            divided,
            [self._last_into(coalition) for coalition in questions.last_into],
        )

    def _bills(self, net_kwh: Floats) -> Floats:
        return net_kwh @ self._export_price + np.maximum(net_kwh, 0) @ self._margin

    def _last_into(self, coalition: Integers) -> Estimate:
        each = self.net_kwh[coalition]
        together = each.sum(axis=0)
        return Estimate.exact(self._bills(together) - self._bills(together - each))


class Piece(NamedTuple):
    """A piece is some slots of a division.

    Pieces follow from the game alone, so any workers give the same answer.
    """

    division: int
    blocs: Sequence[Integers]
    slots: Floats
    price: Floats
    orders: int | None
    """For each slot, on average; None where it is exact."""
    seed: tuple[int, ...]


def divide_pieces(pieces: Sequence[Piece]) -> list[Estimate]:
    found = []
    for _, blocs, slots, price, orders, seed in pieces:
        division = Division(list(np.arange(slots.shape[1])[:, None]), blocs)
        if orders is None:
            found.append(divide_exactly(division, slots, price))
        else:
            found.append(divide_by_sampling(division, slots, price, orders, np.random.default_rng(seed)))
    return found


def _pieces(
    number: int, division: Division, slots: Floats, price: Floats, players: int, seed: int
) -> Iterator[Piece]:
    is_exact, step = _is_affordable(division.width, players), max(CHUNK_VALUES // slots.shape[1], 1)
    orders = None if is_exact else min(SAMPLES // (players * max(len(slots), 1)), MOST_ORDERS)
    for first in range(0, len(slots), step):
        some = slice(first, first + step)
        yield Piece(number, division.blocs, slots[some], price[some], orders, (seed, number, first))


def _is_affordable(width: int, players: int) -> bool:
    """Exact work grows with 2 ** (width / 2) for each player, however many groups they are in."""
    return width <= ALWAYS_EXACT or (width <= WIDEST_EXACT and players * 2 ** (width / 2) <= 2**18)


def _distinct(net: Floats, price: Floats, wanted: Flags) -> tuple[Floats, Floats]:
    """Return the wanted slots as rows.

    Equal neighbours, as hourly meters give, are one with their prices added.
    """
    begins = np.append(True, (net[:, 1:] != net[:, :-1]).any(axis=0) | (wanted[1:] != wanted[:-1]))
    if not wanted.any():
        return np.empty((0, len(net))), np.empty(0)
    firsts = np.flatnonzero(begins)
    return net.T[firsts[wanted[firsts]]], np.add.reduceat(price, firsts)[wanted[firsts]]
