"""The difference that steering flexible assets makes to a coalition's cost, within a budget of solves."""

from collections.abc import Callable, Iterable

import numpy as np

from commonwatt.schema import Flags, Integers
from commonwatt.settlement.allocation.netting import NettingGame


class Steering:
    """Call it with a coalition. None is solved twice, and none without a flexible player at all."""

    def __init__(
        self, netting: NettingGame, cost: Callable[[Flags], float], flexible: Flags, budget: int
    ) -> None:
        self.netting, self.flexible, self.budget = netting, flexible, budget
        self._cost = cost
        self._solved: dict[bytes, float] = {}
        self._per_player: list[float] = []

    def __call__(self, coalition: Integers) -> float:
        if not self.matters_to(coalition):
            return 0.0
        key = self._key(coalition)
        if key not in self._solved:
            self._solved[key] = self._cost(self._mask(coalition)) - self.netting.cost(coalition)
            self._per_player.append(self._solved[key] / self.flexible[coalition].sum())
        return self._solved[key]

    @property
    def left(self) -> int:
        return self.budget - len(self._solved)

    @property
    def typical(self) -> float:
        """The size of the difference for each flexible player, over the solves so far."""
        return float(np.sqrt(np.mean(np.square(self._per_player or [0.0]))))

    def matters_to(self, coalition: Integers) -> bool:
        return bool(self.flexible[coalition].any())

    def can_solve(self, coalitions: Iterable[Integers], allowance: int) -> bool:
        unsolved = set()
        for key in map(self._key, filter(self.matters_to, coalitions)):
            if key not in self._solved:
                unsolved.add(key)
                if len(unsolved) > allowance:
                    return False
        return True

    def _mask(self, coalition: Integers) -> Flags:
        mask = np.zeros(len(self.flexible), np.bool_)
        mask[coalition] = True
        return mask

    def _key(self, coalition: Integers) -> bytes:
        return np.packbits(self._mask(coalition)).tobytes()
