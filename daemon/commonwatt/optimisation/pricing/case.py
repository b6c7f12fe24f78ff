"""A case is a day of several communities under one dispatcher, and a plan gives prices and schedules."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, Protocol, Self

import numpy as np
from pydantic import Field, model_validator

from commonwatt.optimisation.schedule.case import CommunityCase, SharingCase
from commonwatt.schema import Floats, Integers, InvalidSetting, NonNegativeSeries, Number, Positive, Series
from commonwatt.solver.outcome import Outcome

Method = Literal["together", "milp", "swarm"]


class Grouped(Protocol):
    @property
    def id(self) -> str: ...

    @property
    def group(self) -> str | None: ...


def communities_of(members: Sequence[Grouped]) -> dict[str, Integers]:
    """Return the rows of each group's members. A member without a group is a community under its own id."""
    groups = {member.group for member in members}
    rows: dict[str, list[int]] = {}
    for row, member in enumerate(members):
        own = f"{member.id} (alone)" if member.id in groups else member.id
        rows.setdefault(own if member.group is None else member.group, []).append(row)
    return {name: np.array(some) for name, some in rows.items()}


class SharedStorageCase(CommunityCase):
    """Members of one `group` are one community. The case's own limits are the dispatcher's."""

    mechanism: Literal["shared_storage"]
    min_price: Series
    """The least that communities may be charged for a kWh."""
    max_price: Series
    """The most that they may be charged."""
    max_mean_price: Number
    """The most that the day's buy prices may come to on average."""
    min_spread: NonNegativeSeries = Field(default_factory=lambda: np.array(0.0))
    """The sell price is at least this far below the buy price."""
    method: Method = "together"
    """With `milp` or `swarm`, only that one of the paper's solvers is used."""
    seed: int = Field(default=0, ge=0)
    """The seed of the swarm's random numbers."""
    effort: Positive = 1.0
    """Multiplies the rounds, trials and nodes that the search may take."""

    @model_validator(mode="after")
    def _has_one_grid_bill(self) -> Self:
        if not self.netting:
            raise InvalidSetting("is false, but a dispatcher trades the sum of its communities", "netting")
        for key in ("member_fees", "peak_charges"):
            if getattr(self, key):
                raise InvalidSetting("cannot steer shared_storage; leave it out", key)
        return self

    @model_validator(mode="after")
    def _has_only_kinds_of_the_game(self) -> Self:
        self.require_kinds_of_price_game()
        return self

    @cached_property
    def communities(self) -> dict[str, Integers]:
        return communities_of(self.members)

    def on_its_own(self, community: str, buy_price: Floats, sell_price: Floats) -> SharingCase:
        """Return one community's day, in which it can trade as much as it likes at these prices."""
        return SharingCase(
            mechanism="sharing",
            slot_minutes=self.slot_minutes,
            import_price=self.whole(buy_price),
            export_price=self.whole(sell_price),
            members=tuple(self.members[row] for row in self.communities[community]),
            elapsed_slots=self.elapsed_slots,
        )


class SharedStoragePlan(Outcome):
    """The objective is minus the dispatcher's profit."""

    profit: float
    """What the communities pay, less the grid bill."""
    grid_bill: float
    """What the grid charges for the day."""
    buy_price: Series
    """What a community pays for a kWh."""
    sell_price: Series
    """What it is paid for one."""
    grid_kw: Series
    """Positive is drawn from the grid."""
    exchange_kw: dict[str, Series]
    """By community, the power that it contracts to draw from the dispatcher."""
    schedule: dict[str, Series]
    """By asset, kW in each slot. Positive is drawn."""
    cost: dict[str, float]
    """By community, its bill at these prices, with discomfort and wear."""
    cost_alone: dict[str, float] = {}
    """The least such cost at the grid's own tariff. A fallback does not know it."""
    iterations: tuple[float, ...] = ()
    """Private: the objective of the first plan, and then of each better one."""
