"""A case states members who answer a price, and a plan clears them."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from commonwatt.assets.registry import STORE_KINDS
from commonwatt.community.bids import MOST_POINTS, require_falling
from commonwatt.optimisation.case import Place, SlotCase
from commonwatt.schema import (
    ElasticitySeries,
    Frozen,
    Id,
    InvalidSetting,
    NonNegative,
    NonNegativeSeries,
    PositiveSeries,
    Series,
    require_unique,
)
from commonwatt.solver.outcome import Outcome

NO_MEMORY = "but this market clears each slot on its own"


class Generation(Frozen):
    """Solar panels and wind turbines produce what the weather allows."""

    id: Id
    """Names it in the schedule."""
    kind: Literal["pv", "wind"]
    available_kw: NonNegativeSeries
    """What it produces unless it is curtailed."""
    curtailable: bool = True
    """Whether it can be told to produce less."""


class SharedSolar(Generation):
    """This plant is in front of the members' meters, and so outside their envelopes."""

    shares: dict[Id, NonNegative] = {}
    """By member, at any scale. Equal if left out."""


class FixedLoad(Frozen):
    id: Id
    """Names it in the schedule."""
    kind: Literal["load"]
    kw: NonNegativeSeries
    """Its demand."""
    shift_kw: NonNegativeSeries = Field(default_factory=lambda: np.array(0.0))
    """Must be 0, as each slot is cleared on its own."""
    discomfort: NonNegative = 0.0
    """Has no bearing here."""

    @model_validator(mode="after")
    def _stays_where_it_is(self) -> Self:
        if self.shift_kw.any():
            raise InvalidSetting(f"is above 0, {NO_MEMORY}; use an elastic_load", "shift_kw")
        return self


class PricedLoad(Frozen):
    """It draws `kw x (1 + elasticity x (price / reference_price - 1))`, at most its demand at price zero."""

    id: Id
    """Names it in the schedule."""
    kind: Literal["elastic_load"]
    kw: NonNegativeSeries
    """Demand at the reference price."""
    reference_price: PositiveSeries
    """The price at which it draws `kw`."""
    elasticity: ElasticitySeries
    """At -0.3, a price 10 % lower raises demand by 3 %."""
    min_kw: NonNegativeSeries | None = None
    """The least it draws, whatever the price."""
    max_kw: NonNegativeSeries | None = None
    """The most it draws."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        low, high = self.min_kw, self.max_kw
        if low is None or high is None or (low.ndim and high.ndim and len(low) != len(high)):
            return self
        if (above := low > high).any():
            raise InvalidSetting("is above max_kw", "min_kw", *([int(np.argmax(above))] if low.ndim else []))
        return self


class BidCorner(Frozen):
    price: Series
    """Money per kWh."""
    kw: NonNegativeSeries
    """What the member would use at that price."""


def _falling_in_each_slot(bid: tuple[BidCorner, ...]) -> Any:
    lengths = {len(series) for corner in bid for series in (corner.price, corner.kw) if series.ndim}
    return require_falling(bid) if len(lengths) <= 1 else bid  # The case names a series of the wrong length.


Device = Generation | FixedLoad | PricedLoad
Curve = Annotated[tuple[BidCorner, ...], Field(max_length=MOST_POINTS), AfterValidator(_falling_in_each_slot)]


class NemMember(Frozen):
    id: Id
    """Names the member."""
    group: str | None = None
    """The member's group. It has no bearing on the schedule."""
    import_limit_kw: NonNegativeSeries | None = None
    """The envelope: the most that the connection may draw."""
    export_limit_kw: NonNegativeSeries | None = None
    """The most that it may feed in."""
    base_kw: Series = Field(default_factory=lambda: np.array(0.0))
    """What answers no price. It is negative where that produces."""
    bid: Curve | None = None
    """Demand beside that of the assets."""
    assets: tuple[Annotated[Device, Field(discriminator="kind")], ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _stores_nothing(cls, member: Any) -> Any:
        assets = member.get("assets") if isinstance(member, dict) else None
        for n, asset in enumerate(assets if isinstance(assets, list | tuple) else ()):
            if isinstance(asset, dict) and asset.get("kind") in STORE_KINDS:
                raise InvalidSetting(
                    f"is {asset['kind']}, {NO_MEMORY}; put its power in base_kw", "assets", n, "kind"
                )
        return member


class NemCase(SlotCase):
    mechanism: Literal["dynamic_nem"]
    import_price: Series
    """Paid for each kWh that the community draws."""
    export_price: Series
    """Earned for each kWh that it feeds in."""
    members: tuple[NemMember, ...]
    shared: tuple[SharedSolar, ...] = ()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.members:
            raise InvalidSetting("is empty; a community needs at least one", "members")
        require_unique(((m.id, ("members", n, "id")) for n, m in enumerate(self.members)), "member")
        require_unique(((asset.id, (*at, "id")) for asset, at in self._placed()), "asset")
        members = {member.id for member in self.members}
        for n, plant in enumerate(self.shared):
            for name in plant.shares.keys() - members:
                raise InvalidSetting("is not a member", "shared", n, "shares", name)
            if plant.shares and not any(plant.shares.values()):
                raise InvalidSetting("are all 0; somebody must own the plant", "shared", n, "shares")
        return self

    def _placed(self) -> Iterator[tuple[Device, Place]]:
        for m, member in enumerate(self.members):
            for a, asset in enumerate(member.assets):
                yield asset, ("members", m, "assets", a)
        for n, plant in enumerate(self.shared):
            yield plant, ("shared", n)


class NemPlan(Outcome):
    """The objective is the grid bill less the members' utility."""

    price: Series
    """At which all members buy and sell."""
    grid_kw: Series
    """Positive is drawn from the grid."""
    renewable_kw: Series
    """All the sun and wind there is."""
    lower_threshold_kw: Series
    """With less renewable power than this, the price is the import price."""
    upper_threshold_kw: Series
    """With more than this, it is the export price."""
    grid_bill: float
    """What the grid charges for the day."""
    utility: float
    """What their use is worth to the members. Demand that answers no price adds nothing."""
    schedule: dict[str, Series]
    """By asset and shared plant, kW in each slot. Positive is drawn."""
    bid_kw: dict[str, Series]
    """By member who has a bid, what it draws under that."""
    net_kw: dict[str, Series]
    """By member, at the connection."""
    surplus: dict[str, float]
    """By member, utility less payment."""
    surplus_alone: dict[str, float]
    """The best that each could do facing the utility alone."""
