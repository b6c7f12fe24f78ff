"""An `allocation` case file has a table of costs and the rule that divides it."""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from commonwatt.community.community import Rule
from commonwatt.schema import Frozen, Id, InvalidSetting, NonNegative, Number, require_unique
from commonwatt.settlement.allocation.rules import Shares, allocate
from commonwatt.settlement.allocation.table import MissingCoalition, TableGame


class AllocationResult(Frozen):
    status: Literal["optimal"] = "optimal"
    """A table is always divided exactly."""
    shares: dict[str, float]
    """What each player pays."""
    cost_alone: dict[str, float]
    """What each player would pay with nobody to share with."""


class AllocationCase(Frozen):
    mechanism: Literal["allocation"] = "allocation"
    rule: Rule = "owen"
    """The rule that divides the cost of everyone together."""
    groups: tuple[Annotated[tuple[Id, ...], Field(min_length=1)], ...] = ()
    """The ids in each group. A player who is in none is a group of one."""
    costs: Annotated[dict[str, Number], Field(min_length=1)]
    """The cost of each coalition that the rule uses, under its ids joined by + in any order."""
    metered_kwh: dict[str, NonNegative] | None = None
    """Each player's import plus export, for `proportional`; without it the saving is divided equally."""

    @model_validator(mode="after")
    def _can_be_divided(self) -> Self:
        places = ((name, ("groups", g)) for g, group in enumerate(self.groups) for name in group)
        require_unique(places, "player")
        try:
            self._shares  # noqa: B018
        except MissingCoalition as missing:
            name = "+".join(self._players[player] for player in missing.players)
            raise InvalidSetting(
                f"has no cost for {name}, which the rule {self.rule} needs", "costs"
            ) from None
        return self

    def solve(self) -> AllocationResult:
        return AllocationResult(
            shares=dict(zip(self._players, self._shares.shares.tolist(), strict=True)),
            cost_alone=dict(zip(self._players, self._shares.alone.tolist(), strict=True)),
        )

    @cached_property
    def _players(self) -> list[str]:
        named = {name for coalition in self.costs for name in _ids(coalition)}
        return sorted(named.union(*self.groups))

    @cached_property
    def _shares(self) -> Shares:
        group_of = {name: number for number, group in enumerate(self.groups) for name in group}
        game = TableGame(self._table(), np.array(self._metered()))
        return allocate(game, self.rule, [group_of.get(name) for name in self._players])

    def _table(self) -> dict[frozenset[int], float]:
        index = {name: number for number, name in enumerate(self._players)}
        table: dict[frozenset[int], float] = {}
        for coalition, cost in self.costs.items():
            players = frozenset(index[name] for name in _ids(coalition))
            if table.setdefault(players, cost) != cost:
                cause = f"is {cost:g}, but the same ids in another order cost {table[players]:g}"
                raise InvalidSetting(cause, "costs", coalition)
        return table

    def _metered(self) -> list[float]:
        if self.metered_kwh is None:
            return [0.0] * len(self._players)
        for name in sorted(self.metered_kwh.keys() ^ set(self._players)):
            cause = "is in no coalition of costs" if name in self.metered_kwh else "is missing"
            raise InvalidSetting(cause, "metered_kwh", name)
        return [self.metered_kwh[name] for name in self._players]


def _ids(coalition: str) -> list[str]:
    ids = [name.strip() for name in coalition.split("+")]
    if not all(ids) or len(set(ids)) < len(ids):
        raise InvalidSetting(
            "is not a coalition; join different ids with +, as in b01+b02", "costs", coalition
        )
    return ids
