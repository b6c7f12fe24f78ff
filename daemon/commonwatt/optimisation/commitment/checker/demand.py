"""Demand must be what the plan's coupons make it."""

from collections.abc import Iterable

import numpy as np

from commonwatt.optimisation.commitment.checker.audit import TOLERANCE, Audit, require
from commonwatt.schema import Floats


def proportions(audit: Audit, shares: Iterable[Floats]) -> Floats:
    table = audit.rows(shares)
    return ratio(table, table.sum(axis=0))


def ratio(part: Floats, whole: Floats) -> Floats:
    """Divide the part by the whole, and give zero where the whole is zero."""
    return np.asarray(np.divide(part, whole, out=np.zeros_like(part), where=whole > 0))


def demand_cost(audit: Audit) -> float:
    """Check demand and coupons, and return minus what the change in demand is worth to the members."""
    case, plan = audit.case, audit.plan
    whole = [plan.demand_kw], [plan.coupons], [plan.equivalent_price]
    cost = _along_the_curve(audit, ["demand"], np.ones((1, case.slots)), *map(audit.rows, whole))
    if not (case.network and plan.network):
        return cost

    names, buses = case.network.zones, case.network.buses
    at_buses = proportions(audit, (bus.demand_share for bus in buses))
    share = np.array([[bus.zone == name for bus in buses] for name in names]) @ at_buses
    zones = [plan.network.zones[name] for name in names]
    kw, coupons = audit.rows(zone.demand_kw for zone in zones), audit.rows(zone.coupons for zone in zones)
    price = audit.rows(zone.equivalent_price for zone in zones)
    require(audit.same(kw.sum(axis=0), plan.demand_kw), "demand is not the sum of its zones")
    return _along_the_curve(audit, [f"demand in zone {name}" for name in names], share, kw, coupons, price)


def _along_the_curve(
    audit: Audit, names: list[str], share: Floats, kw: Floats, coupons: Floats, price: Floats
) -> float:
    """At the same elasticity, a zone with a share of the baseline has the case's slope over that share."""
    case = audit.case
    baseline = share * case.baseline_kw
    audit.within(kw, baseline * (1 - case.max_response), baseline * (1 + case.max_response), names)
    change, discount = kw - baseline, coupons * case.coupon_value
    tolerance = TOLERANCE * np.maximum(np.abs(discount), 0.1)
    off = np.abs(share * discount + case.slope * change)
    require(
        off <= tolerance - case.slope * audit.tolerance_kw, "has a coupon that is off the demand curve", names
    )
    agree = np.isclose(price + discount, case.retail_price, TOLERANCE)
    require(agree, "has a price and a coupon that disagree", names)
    utility = (case.retail_price - case.fees) * change + case.slope / 2 * ratio(change**2, share)
    return -case.hours * float(utility.sum())
