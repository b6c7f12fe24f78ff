"""Steering flexible assets makes a difference to a coalition's cost. Finding that takes a solve."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from commonwatt.schema import Flags, Floats, Integers
from commonwatt.settlement.allocation.netting import NettingGame


@dataclass(frozen=True)
class Walk:
    """A walk lists coalitions in an order that suits one warm model, which need hold only `players`."""

    players: Integers
    """In rising order."""
    coalitions: Flags
    """A row for each, with a column for each of `players`."""
    itemised: Flags
    """Whether each coalition's `charges` are wanted."""


class Solved(NamedTuple):
    cost: float
    charges: Floats | None = None
    """Each member's energy at the coalition's marginal prices. They add up to its cost (Owen, 1975)."""


Solver = Callable[[Sequence[Walk]], Iterator[Solved]]
"""One answer for each coalition of each walk. It may go on working after it has returned."""


class Steering:
    """Coalitions are first ordered, and then looked up by a call.

    Only those with a flexible player are solved.
    """

    def __init__(self, netting: NettingGame, solver: Solver, flexible: Flags) -> None:
        self.netting, self.flexible = netting, flexible
        self._solver = solver
        self._ordered: dict[bytes, bool] = {}
        self._coming: deque[Iterator[tuple[bytes, Solved]]] = deque()
        self._solved: dict[bytes, Solved] = {}

    def order(self, walks: Iterable[Sequence[Integers]], itemised: Iterable[Integers]) -> None:
        """Start solving the walks' coalitions, each only once unless it is newly itemised."""
        wanted = set(map(self._key, itemised))
        ordered, keys = [], []
        for walk in walks:
            new = {}
            for coalition in filter(self.matters_to, walk):
                key = self._key(coalition)
                if key not in self._ordered or (key in wanted and not self._ordered[key]):
                    new[key], self._ordered[key] = coalition, key in wanted
            if new:
                players = np.unique(np.concatenate(list(new.values())))
                masks = np.array([self._mask(coalition)[players] for coalition in new.values()])
                ordered.append(Walk(players, masks, np.array([key in wanted for key in new])))
                keys += list(new)
        if ordered:
            self._coming.append(zip(keys, self._solver(ordered), strict=True))

    def __call__(self, coalition: Integers) -> float:
        if not self.matters_to(coalition):
            return 0.0
        return self._solution(coalition).cost - self.netting.cost(coalition)

    def by_player(self, coalition: Integers) -> Floats:
        """Return the difference to each player's charges, for a coalition that was ordered itemised."""
        differences, members = np.zeros(len(self.flexible)), np.sort(coalition)
        if self.matters_to(coalition):
            charges = self._solution(coalition).charges
            assert charges is not None
            differences[members] = charges - self.netting.charges(members)
        return differences

    def matters_to(self, coalition: Integers) -> bool:
        return bool(self.flexible[coalition].any())

    def is_within(self, coalitions: Iterable[Integers], budget: int) -> bool:
        keys = set()
        for key in map(self._key, filter(self.matters_to, coalitions)):
            keys.add(key)
            if len(keys) > budget:
                return False
        return True

    def _solution(self, coalition: Integers) -> Solved:
        while self._coming:
            self._solved.update(self._coming.popleft())
        return self._solved[self._key(coalition)]

    def _mask(self, coalition: Integers) -> Flags:
        mask = np.zeros(len(self.flexible), np.bool_)
        mask[coalition] = True
        return mask

    def _key(self, coalition: Integers) -> bytes:
        return np.packbits(self._mask(coalition)).tobytes()
