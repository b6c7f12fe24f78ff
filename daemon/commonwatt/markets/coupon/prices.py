"""These are the prices that members faced on a day, in the relative terms of the demand curve."""

from collections.abc import Callable, Sequence

import numpy as np

from commonwatt.community.members import Member
from commonwatt.markets.market import MarketDay, Planned
from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan, ZonePlan
from commonwatt.schema import Floats

CouponPlanned = Planned[CommitmentCase, CommitmentPlan]
CouponDay = MarketDay[CommitmentCase, CommitmentPlan]


def reference_price(retail_price: Floats) -> Floats:
    """Return what a change of price is a fraction of.

    A feed can take the retail price itself to zero or below.
    """
    size = np.abs(retail_price)
    reference: Floats = np.maximum(size, size.mean() / 4 or 1.0)
    return reference


def zone_plan(planned: CouponPlanned, bus: str | None) -> ZonePlan | CommitmentPlan:
    """Return what was planned for the zone of this bus."""
    network, found = planned.case.network, planned.plan.network
    return found.zones[network.zone_at(bus)] if network and found else planned.plan


def by_bus(buses: Sequence[str | None], series: Callable[[str | None], Floats], slots: int) -> Floats:
    """Return a row for each of `buses`, most of which are the same."""
    places = {bus: place for place, bus in enumerate(dict.fromkeys(buses))}
    rows = np.array([series(bus) for bus in places]).reshape(len(places), slots)
    return rows[[places[bus] for bus in buses]]


def coupons_of(planned: CouponPlanned, members: Sequence[Member]) -> Floats:
    """Return each member's coupons, which are those of the zone that the plan had them in."""
    buses = [planned.case.member_parts.bus.get(member.id, member.bus) for member in members]
    return by_bus(buses, lambda bus: zone_plan(planned, bus).coupons, planned.case.slots)


def response_share(planned: CouponPlanned, bus: str | None) -> Floats:
    """Return the planned change of demand at a bus, as a fraction of its baseline."""
    case = planned.case
    per_share = case.whole(case.slope * case.baseline_kw)
    discount = case.coupon_value * zone_plan(planned, bus).coupons
    return -discount / np.where(per_share < 0, per_share, np.inf)


def price_changes(day: CouponDay, members: Sequence[Member]) -> Floats:
    """Return by member and slot the fraction by which coupons raised the price.

    Those who were no members get none.
    """
    if day.planned is None:
        return np.zeros((len(members), day.facts.day.slots))
    case, offered = day.planned.case, [member.belongs_on(day.facts.day.date) for member in members]
    coupons: Floats = coupons_of(day.planned, members) * np.reshape(offered, (-1, 1))
    return -case.coupon_value * coupons / reference_price(case.whole(case.retail_price))


def response(elasticity: Floats, change: Floats) -> Floats:
    """Return demand as a multiple of the baseline. The floor keeps a wild estimate from being divided by."""
    return np.maximum(1 + elasticity * change, 0.25)
