"""A case states a community's day, as a case file does, and a plan answers it."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from commonwatt.assets.equipment import AssetCase, Slot
from commonwatt.assets.registry import KINDS, AnyAssetCase
from commonwatt.optimisation.case import Place, SlotCase
from commonwatt.schema import (
    Floats,
    Frozen,
    Id,
    InvalidSetting,
    NonNegative,
    NonNegativeSeries,
    Positive,
    Series,
    require_unique,
)
from commonwatt.solver.outcome import Outcome
from commonwatt.tariffs.plan_costs import Direction

Method = Literal["global", "ccp"]


class MemberCase(Frozen):
    """A member is one connection."""

    id: Id
    """Names the member."""
    group: str | None = None
    """The member's group. It has no bearing on the schedule."""
    import_limit_kw: NonNegative | None = None
    """The most that the connection may draw."""
    export_limit_kw: NonNegative | None = None
    """The most that the connection may feed in."""
    base_kw: Series = Field(default_factory=lambda: np.array(0.0))
    """All else behind the connection. It is negative where that produces."""
    assets: tuple[AnyAssetCase, ...] = ()
    """Equipment behind the connection."""

    @model_validator(mode="before")
    @classmethod
    def _has_no_elastic_load(cls, member: Any) -> Any:
        assets = member.get("assets") if isinstance(member, dict) else None
        for n, asset in enumerate(assets if isinstance(assets, list | tuple) else ()):
            if isinstance(asset, dict) and asset.get("kind") == "elastic_load":
                message = "is elastic_load, which this market cannot schedule; use a load with shift_kw"
                raise InvalidSetting(message, "assets", n, "kind")
        return member


class MemberFees(Frozen):
    """Each member pays these on their own meter, whatever is netted.

    A plan counts them for the members who have assets, as it cannot change those of the others.
    """

    import_per_kwh: Series
    export_per_kwh: Series

    @model_validator(mode="after")
    def _pay_nothing_for_a_round_trip(self) -> Self:
        if (self.import_per_kwh + self.export_per_kwh < 0).any():
            raise InvalidSetting("and export_per_kwh add up to less than 0", "import_per_kwh")
        return self

    def per_hour(self, net_kw: Floats) -> Floats:
        """Return the fees on these powers at members' connections."""
        return np.where(net_kw < 0, -self.export_per_kwh, self.import_per_kwh) * net_kw


class PeakCharge(Frozen):
    """The community pays for each kW by which its highest power in the charged slots passes `reached_kw`."""

    direction: Direction
    per_kw: NonNegative
    charged: NonNegativeSeries
    """1 in the slots that count, and 0 in the others."""
    reached_kw: NonNegative

    @property
    def sign(self) -> int:
        """Return the factor that makes power in its direction positive."""
        return 1 if self.direction == "import" else -1

    def highest_kw(self, grid_kw: Floats) -> float:
        """Return the power that is paid for after a day with this exchange."""
        return float((self.sign * grid_kw * (self.charged > 0)).max(initial=self.reached_kw))


class CommunityCase(SlotCase):
    """In this case, members net their power and trade what is left with the grid."""

    import_price: Series
    """Paid for each kWh that the community draws."""
    export_price: Series
    """Earned for each kWh that it feeds in."""
    members: tuple[MemberCase, ...]
    """The connections."""
    import_limit_kw: NonNegative | None = None
    """The most that the community may draw from the grid."""
    export_limit_kw: NonNegative | None = None
    """The most that it may feed in."""
    netting: bool = True
    """Private: with false, each member has a grid bill of their own, and only a programme sees their sum."""
    elapsed_slots: Slot = 0
    """Private: how many slots are over, and so cannot be changed."""
    member_fees: MemberFees | None = None
    """Private: the tariff's fees per kWh on each member's own meter."""
    peak_charges: tuple[PeakCharge, ...] = ()
    """Private: the tariff's charges on the community's highest power."""

    @model_validator(mode="after")
    def _fits_the_day(self) -> Self:
        if not self.members:
            raise InvalidSetting("is empty; a community needs at least one", "members")
        require_unique(((m.id, ("members", n, "id")) for n, m in enumerate(self.members)), "member")
        require_unique(((asset.id, (*at, "id")) for asset, at in self._placed_assets()), "asset")
        if not self.netting and (self.export_price > self.import_price).any():
            raise InvalidSetting(
                "is above import_price, which cannot be planned without netting", "export_price"
            )
        for slot, at in self._boundaries():
            if slot > self.slots:
                raise InvalidSetting(f"is {slot}, but the day ends at {self.slots}", *at)
        return self

    def _placed_assets(self) -> Iterator[tuple[AssetCase, Place]]:
        for m, member in enumerate(self.members):
            for a, asset in enumerate(member.assets):
                yield asset, ("members", m, "assets", a)

    def require_kinds_of_price_game(self) -> None:
        """Refuse any asset that the dispatcher's game of `shared_storage` has no formulation for."""
        for asset, at in self._placed_assets():
            if not KINDS[asset.kind].fits_price_game:
                raise InvalidSetting(f"is {asset.kind}, which shared_storage cannot plan", *at, "kind")

    def _boundaries(self) -> Iterator[tuple[int, Place]]:
        yield self.elapsed_slots, ("elapsed_slots",)
        for asset, at in self._placed_assets():
            yield from ((slot, (*at, *place)) for slot, place in asset.boundaries())

    @property
    def assets(self) -> list[AssetCase]:
        return [asset for member in self.members for asset in member.assets]


class SharingCase(CommunityCase):
    mechanism: Literal["sharing"]


class DirectrixCase(CommunityCase):
    """This community is also paid for following a shape."""

    mechanism: Literal["directrix"]
    directrix: Series | None
    """The shape asked for, at any scale. With null, the day has no programme."""
    incentive_per_kwh: NonNegative
    """Paid for each kWh of the day's net import, if the shape is met exactly."""
    gamma: Positive
    """The mean deviation at which the pay has fallen to 37 %."""
    scoring_minutes: Annotated[int, Field(gt=0, le=24 * 60, strict=True)] | None = None
    """The intervals in which the shape is scored, if not the slots."""
    declared_kwh: Positive | None = None
    """The day's net import, if the plan is not free to choose it."""
    method: Method = "global"
    """With `ccp`, the plan is the paper's local optimum."""

    @model_validator(mode="after")
    def _can_be_scored(self) -> Self:
        if self.directrix is not None:
            require_a_shape(self.directrix)
        if (self.scoring_minutes or 0) % self.slot_minutes:
            message = (
                f"is {self.scoring_minutes}; it must be a multiple of slot_minutes ({self.slot_minutes})"
            )
            raise InvalidSetting(message, "scoring_minutes")
        return self


def is_a_shape(values: Floats) -> bool:
    """A sum that is above zero only by rounding is not enough to scale by."""
    return bool(values.sum() > 1e-9 * abs(values).sum())


def require_a_shape(directrix: Floats) -> None:
    if not is_a_shape(directrix):
        raise InvalidSetting("must add up to more than 0, as it is scaled to add up to 1", "directrix")


class SchedulePlan(Outcome):
    """The objective is the tariff's charges, discomfort and wear, less the programme's revenue."""

    schedule: dict[str, Series]
    """By asset, kW in each slot. Positive is drawn."""
    grid_kw: Series
    """Positive is drawn from the grid."""
    marginal_price: Series
    """What one more kWh costs the community, the programme included."""
    grid_bill: float
    """What the grid charges for the day."""
    revenue: float = 0.0
    """What the programme pays."""
    similarity: float | None = None
    """From 0 to 1; null without a programme."""
    declared_kwh: float | None = None
    """The net import that the programme is told to expect; null without a programme."""
    iterations: tuple[float, ...] = ()
    """Private: the objective without regard to the programme, and then that of each better plan."""
