"""A `coupon` case describes a day of plant and demand, and a plan answers it."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from commonwatt.assets.store.settings import StorageLimits
from commonwatt.by_id import SeriesById
from commonwatt.community.network import Bus, Network, require_buses
from commonwatt.community.supply import UnitLimits
from commonwatt.optimisation.case import Place, SlotCase
from commonwatt.schema import (
    Flags,
    Floats,
    Fraction,
    Frozen,
    Id,
    InvalidSetting,
    NonNegative,
    NonNegativeSeries,
    Number,
    Positive,
    Series,
    require_unique,
)
from commonwatt.solver.outcome import Outcome


def _first(wrong: Flags, series: Floats) -> tuple[float, tuple[int, ...]]:
    """Return the first wrong value and its index. A bare number has no index."""
    slot = int(np.argmax(wrong))
    return (float(series[slot]), (slot,)) if series.ndim else (float(series), ())


def _fractions(series: Floats) -> Floats:
    if (series > 1).any():
        value, at = _first(series > 1, series)
        raise InvalidSetting(f"is {value:g}; it is a fraction of the baseline, from 0 to 1", *at)
    return series


Slot = Annotated[int, Field(ge=0)]


class Generator(UnitLimits):
    """A generator is a thermal unit that can be started and stopped."""

    id: Id
    """Names it in the result."""
    min_kw: Number = 0.0
    """The least it produces while on. Below zero, it can also draw."""
    max_kw: Number
    """The most it produces."""
    cost_per_hour: Number = 0.0
    """Money for each hour on."""
    cost_per_kwh: Number = 0.0
    """Money for each kWh produced."""
    initial_kw: Number | None = None
    """Its output in the slot before the first. If left out, a unit that is on then is not held by ramps."""
    out_slots: Slot = 0
    """Private: it has tripped, and is off for this many slots whatever its ramps and least time up ask."""
    hours_in_state: NonNegative | None = None
    """How long it has been on, or off, when the day begins. If left out, it is free to switch."""


class RenewableOffer(Frozen):
    """A solar or wind plant offers the power that is available to it."""

    id: Id
    """Names it in the result."""
    available_kw: NonNegativeSeries
    """What it would produce if left alone."""
    curtailment_cost_per_kwh: NonNegative = 0.0
    """Money for each kWh that was available and not produced."""
    curtailable: bool = True
    """Whether it can be told to produce less."""
    min_kw: NonNegativeSeries = np.array(0.0)
    """It is never turned down below this, or below what is available if that is less."""
    bus: Id | None = None
    """Where it is in the network."""


class Store(StorageLimits):
    """A store is a battery that the operator runs."""

    id: Id
    """Names it in the result."""
    final_soc: Fraction | None = None
    """Its charge after the last slot; `initial_soc` if left out."""
    bus: Id | None = None
    """Where it is in the network."""


class LoadedBus(Bus):
    """A bus has shares of the case's demand and feed-in. Only the proportions between buses count."""

    demand_share: NonNegativeSeries = np.array(0.0)
    """Of `baseline_kw`."""
    feed_in_share: NonNegativeSeries = np.array(0.0)
    """Of `feed_in_kw`."""


class LoadedNetwork(Network):
    """Each zone has the case's elasticity and one coupon, which moves all its buses by the same fraction."""

    buses: tuple[LoadedBus, ...]
    lines_out: tuple[Id, ...] = ()
    """Lines that have tripped, for all the slots. Any islands that they leave balance by themselves."""


class Connection(Frozen):
    """The grid both supplies and buys power."""

    import_price: Series
    """Paid for each kWh drawn."""
    export_price: Series = np.array(0.0)
    """Earned for each kWh fed in. A plan counts on no more than the import price."""
    import_limit_kw: NonNegative | None = None
    """The most that may be drawn."""
    export_limit_kw: NonNegative | None = None
    """The most that may be fed in."""
    bus: Id | None = None
    """Where it is in the network."""


class MemberParts(Frozen):
    """Each member has a part in the case's sums. The parts do not enter the solve."""

    baseline_kw: SeriesById = {}
    """Import with no coupon."""
    feed_in_kw: SeriesById = {}
    """Export."""
    forecast_kw: SeriesById = {}
    """The net forecast when the case was made, so that dispatch can tell what a newer one changes."""
    bus: dict[str, str] = {}
    """Where there is a network."""


class CommitmentCase(SlotCase):
    mechanism: Literal["coupon"]
    retail_price: Series
    """What members pay for a kWh."""
    fees: Series = np.array(0.0)
    """The part of the retail price that the operator passes on."""
    coupon_value: Positive
    """Money for each point."""
    baseline_kw: NonNegativeSeries
    """Demand with no coupon."""
    slope: Series
    """Of the demand curve, in price per kW. It is negative."""
    max_response: Annotated[NonNegativeSeries, AfterValidator(_fractions)]
    """How far coupons may move demand either way, as a fraction of the baseline."""
    generators: tuple[Generator, ...] = ()
    renewables: tuple[RenewableOffer, ...] = ()
    storage: tuple[Store, ...] = ()
    reserve_kw: NonNegativeSeries = np.array(0.0)
    """Spinning reserve: what the units that are on must be able to add within the slot."""
    network: LoadedNetwork | None = None
    """One bus, if left out."""
    grid: Connection | None = None
    """An island, if left out."""
    feed_in_kw: NonNegativeSeries = np.array(0.0)
    """Members' export: supply that is taken as it comes."""
    elapsed_slots: Slot = 0
    """Private: slots that were over when the case was made. No unit switches in them."""
    member_parts: MemberParts = Field(default_factory=MemberParts)
    """Private: the day-ahead job keeps them for schedules and dispatch."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        ids: list[tuple[str, Place]] = []
        buses: list[tuple[str | None, Place]] = [(self.grid.bus, ("grid", "bus"))] if self.grid else []
        for key in ("generators", "renewables", "storage"):
            ids += [(item.id, (key, n, "id")) for n, item in enumerate(getattr(self, key))]
            buses += [(item.bus, (key, n, "bus")) for n, item in enumerate(getattr(self, key))]
        require_unique(ids, "generator, renewable and store")
        require_buses(self.network, buses)
        slope = self.whole(self.slope)
        wrong = (slope > 0) | ((slope == 0) & (self.max_response * self.baseline_kw > 0))
        if wrong.any():
            value, at = _first(wrong, self.slope)
            raise InvalidSetting(
                f"is {value:g}; it must be negative, as demand falls with price", "slope", *at
            )
        return self

    @model_validator(mode="after")
    def _has_its_demand_at_buses(self) -> Self:
        if network := self.network:
            for key, kw in (("demand_share", self.baseline_kw), ("feed_in_share", self.feed_in_kw)):
                if ((kw > 0) & (sum(getattr(bus, key) for bus in network.buses) == 0)).any():
                    raise InvalidSetting(
                        f"has no bus with a {key} above 0 where one is needed", "network", "buses"
                    )
            for n, name in enumerate(network.lines_out):
                if name not in (line.id for line in network.lines):
                    raise InvalidSetting(
                        f"is {name!r}, which is none of the lines", "network", "lines_out", n
                    )
        return self

    @model_validator(mode="after")
    def _has_sound_member_parts(self) -> Self:
        """Check only parts that a file gives. The day-ahead job's tables must stay unopened."""
        parts = self.member_parts
        for key in ("baseline_kw", "feed_in_kw", "forecast_kw"):
            by_member = getattr(parts, key)
            for name, kw in by_member.items() if isinstance(by_member, dict) else ():
                at = "member_parts", key, name
                if kw.ndim and len(kw) != self.slots:
                    raise InvalidSetting(f"has {len(kw)} values, but the other series have {self.slots}", *at)
                if key != "forecast_kw" and (kw < 0).any():
                    value, slot = _first(kw < 0, kw)
                    raise InvalidSetting(f"is {value:g}; it cannot be negative", *at, *slot)
        named = {bus: name for name, bus in parts.bus.items()}
        require_buses(self.network, ((bus, ("member_parts", "bus", name)) for bus, name in named.items()))
        return self

    @property
    def net_price(self) -> Floats:
        """Return what the operator keeps of the retail price: the worth of a kWh at the baseline."""
        return self.whole(self.retail_price - self.fees)

    @property
    def need_kw(self) -> Floats:
        """Return the power that plant, grid and coupons have to cover between them."""
        return self.whole(self.baseline_kw - self.feed_in_kw)

    def slots_in(self, hours: float) -> int:
        """Return the hours as slots, rounded up, and no more than the day has."""
        return min(max(math.ceil(hours / self.hours - 1e-9), 0), self.slots)


class ZonePlan(Frozen):
    demand_kw: Series
    """The zone's demand with its coupons."""
    coupons: Series
    """Its points for each kWh imported."""
    equivalent_price: Series
    """The retail price less what those are worth."""


class NetworkPlan(Frozen):
    zones: dict[str, ZonePlan]
    marginal_price: dict[str, Series]
    """By bus, what one more kWh costs to supply there."""
    flow_kw: dict[str, Series]
    """By line, with no further outage."""
    imbalance_kw: dict[str, Series]
    """By bus, for those that have any. Lines are never overloaded: demand is shed or supply spilled first."""
    islanding_outages: tuple[str, ...] = ()
    """Lines whose loss was to be covered, and is not, as it would cut a bus off."""


class CommitmentPlan(Outcome):
    """With a network, coupons and prices here are means over the zones and buses, weighted by the baseline.

    A shortfall's `limit` is `supply` or `surplus` (of `community`, or of a bus), `reserve_kw` or `final_soc`.
    """

    demand_kw: Series
    """Demand with the coupons."""
    coupons: Series
    """Points for each kWh imported; not rounded."""
    equivalent_price: Series
    """The retail price less what the coupon is worth."""
    marginal_price: Series
    """What one more kWh costs to supply, with the units on and off as planned."""
    generation_kw: dict[str, Series]
    """By generator and renewable; positive."""
    on: dict[str, tuple[bool, ...]]
    """By generator."""
    storage_kw: dict[str, Series] = {}
    """Positive is drawn."""
    reserve_kw: dict[str, Series] = {}
    """By generator, if any reserve is asked for."""
    network: NetworkPlan | None = None
    grid_kw: Series
    """Positive is drawn from the grid."""
    imbalance_kw: Series
    """Positive is demand that nothing supplies, and negative is supply that nothing takes."""
    curtailed_kw: Series
    """Sun and wind that go unused."""
    curtailed_kwh: float
    """The same for the whole day."""
    penalty_per_kwh: float
    """Private: what the objective counts for a kWh of imbalance. Missed reserve or charge counts half."""
