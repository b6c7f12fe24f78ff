"""The study of dynamic net metering clears each recorded day under four schemes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from commonwatt.calendar import SLOT_HOURS, Day
from commonwatt.forecasting.foresight import foreseen
from commonwatt.markets.dynamic_nem.clearing import BoundedDemand, community_price
from commonwatt.markets.dynamic_nem.demand import Demand
from commonwatt.markets.dynamic_nem.live_day import case_of
from commonwatt.markets.dynamic_nem.planning import available_kw
from commonwatt.markets.dynamic_nem.settings import NemSettings
from commonwatt.metering.facts import Facts
from commonwatt.schema import Floats

MeteringScheme = Literal["passive", "alone", "netted", "dynamic"]
SCHEMES: tuple[MeteringScheme, ...] = get_args(MeteringScheme)


class SchemeTotals(NamedTuple):
    """These totals of one scheme add up over days."""

    utility: float
    grid_bill: float
    import_kwh: float
    """The energy drawn at the meters that the grid bills."""
    export_kwh: float

    @property
    def welfare(self) -> float:
        return self.utility - self.grid_bill

    @classmethod
    def total(cls, parts: Iterable["SchemeTotals"]) -> "SchemeTotals":
        return cls(*map(sum, zip(*parts, strict=True)))


@dataclass(frozen=True)
class NetMeteringDay:
    day: Day
    schemes: dict[MeteringScheme, SchemeTotals]
    swept: dict[float, dict[MeteringScheme, SchemeTotals]]
    """The totals within each envelope, which is the kW that every member may draw and feed in."""
    price: Floats
    tariff: tuple[Floats, Floats]
    renewable_kw: Floats
    thresholds_kw: tuple[Floats, ...]
    gain: dict[str, float]
    """Each member's surplus beyond what they would have alone."""


def study_day(settings: NemSettings, task: tuple[Facts, Sequence[float]]) -> NetMeteringDay:
    """Clear a day that is known in advance, with members who answer exactly as they are modelled."""
    recorded, envelopes = task
    case = case_of(settings, recorded, foreseen(recorded).forecast_kw)
    offer, renewable_kw = BoundedDemand.of(demand := Demand.of(case)), available_kw(case)
    price, alone = community_price(demand), offer.taken_alone()
    taken = offer.taken_at(price)
    surplus = offer.utility(taken) - price[:, None] * offer.net_kw(taken)
    gain = SLOT_HOURS * (surplus - offer.utility(alone) + offer.grid_bill(offer.net_kw(alone))).sum(axis=0)

    def within(kw: float) -> BoundedDemand:
        limit_kw = np.full_like(demand.base_kw, kw)
        return BoundedDemand.of(replace(demand, import_limit_kw=limit_kw, export_limit_kw=limit_kw))

    return NetMeteringDay(
        day=recorded.day,
        schemes=_schemes(offer),
        swept={kw: _schemes(within(kw)) for kw in envelopes},
        price=price,
        tariff=offer.tariff,
        renewable_kw=renewable_kw,
        thresholds_kw=offer.thresholds_kw(renewable_kw),
        gain=dict(zip(recorded.connections.ids, gain.tolist(), strict=True)),
    )


def _schemes(offer: BoundedDemand) -> dict[MeteringScheme, SchemeTotals]:
    def totals(taken: Floats, *, netted: bool) -> SchemeTotals:
        net_kw = offer.net_kw(taken).sum(axis=1, keepdims=True) if netted else offer.net_kw(taken)
        hourly = offer.utility(taken), offer.grid_bill(net_kw), net_kw.clip(0), (-net_kw).clip(0)
        return SchemeTotals(*(SLOT_HOURS * float(each.sum()) for each in hourly))

    alone = offer.taken_alone()
    return {
        "passive": totals(offer.taken_passively(), netted=False),
        "alone": totals(alone, netted=False),
        "netted": totals(alone, netted=True),
        "dynamic": totals(offer.taken_at(community_price(offer.demand)), netted=True),
    }
