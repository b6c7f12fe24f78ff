"""The costs of this game are listed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from commonwatt.schema import Flags, Floats, Integers
from commonwatt.settlement.allocation import exact
from commonwatt.settlement.allocation.game import Answers, Estimate, Questions


class MissingCoalition(LookupError):
    def __init__(self, players: list[int]) -> None:
        super().__init__(f"the table has no cost for the players {players}")
        self.players = players


@dataclass(frozen=True)
class TableGame:
    costs: Mapping[frozenset[int], float]
    """By the indices of a coalition's players. Only the coalitions that the rule uses are needed."""
    metered_kwh: Floats

    @property
    def takes_part(self) -> Flags:
        return np.ones(len(self.metered_kwh), np.bool_)

    def cost(self, coalition: Integers) -> float:
        players = frozenset(coalition.tolist())
        if players and players not in self.costs:
            raise MissingCoalition(sorted(players))
        return self.costs[players] if players else 0.0

    def answer(self, questions: Questions, budget: int, seed: int) -> Answers:
        return Answers(
            alone=Estimate.exact([self.cost(player) for player in questions.everyone[:, None]]),
            total=self.cost(questions.everyone),
            divisions=[exact.divide(division, self.cost) for division in questions.divisions],
            last_into=[exact.last_into(coalition, self.cost) for coalition in questions.last_into],
        )
