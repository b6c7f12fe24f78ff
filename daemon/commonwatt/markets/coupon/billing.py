"""Members pay fees and earn bonuses, and the operator pays for the energy: Hui et al. (2022), eq. 20 and 21.

A bonus is paid on all import, not only on what moved, so the operator's margin can be negative. The costs of
curtailment and imbalance steer plans and are never billed.
"""

import numpy as np

from commonwatt.arrays import zero_filled
from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.supply import ThermalUnit, UnitLimits, by_role
from commonwatt.markets.coupon.prices import CouponDay, coupons_of
from commonwatt.markets.coupon.settings import CouponSettings
from commonwatt.markets.coupon.supply import is_out, plant_kw
from commonwatt.schema import Flags, Floats
from commonwatt.settlement.accounts import Account, by_member
from commonwatt.tariffs.netting import net_bills

# A unit whose meter shows less than this fraction of its greatest output is not running.
RUNNING = 0.01

FLOORED = "Your coupon points add up to less than zero this month. They are set to zero and cost you nothing."


def settle(settings: CouponSettings, day: CouponDay) -> Account:
    facts, meters = day.facts, day.facts.connections
    coupons = coupons_of(day.planned, facts.members) if day.planned else 0.0
    # A point is worth what it was worth when it was published, whatever the settings say now.
    value = day.planned.case.coupon_value if day.planned else 0.0
    points = (meters.import_kwh * coupons).sum(axis=1)
    amounts = {
        "energy": meters.import_kwh @ facts.import_price,
        "feed_in": 0.0 - meters.export_kwh @ facts.export_price,
        "bonus": 0.0 - value * points,
    }
    return Account(
        lines=by_member(meters.ids, amounts),
        costs=_costs(settings, day),
        figures=by_member(meters.ids, {"coupon_points": points}),
    )


def close(month: Account) -> Account:
    """The floor is on the month's sum, so that joining can never raise a bill."""
    lines, remarks = dict(month.lines), dict(month.remarks)
    for member, amounts in month.lines.items():
        if amounts.get("bonus", 0.0) > 0:
            lines[member] = amounts | {"bonus": 0.0}
            remarks[member] = (*remarks.get(member, ()), FLOORED)
    return month.model_copy(update={"lines": lines, "remarks": remarks})


def _costs(settings: CouponSettings, day: CouponDay) -> dict[str, float]:
    facts, meters = day.facts, day.facts.connections
    exchange_kwh = meters.net_kwh.sum(axis=0)
    for plant in facts.supply:
        exchange_kwh += SLOT_HOURS * zero_filled(plant_kw(facts, plant.id))
    units = by_role(facts.supply).units
    generation = sum((_running_cost(unit, -plant_kw(facts, unit.id), day) for unit in units), 0.0)
    grid = settings.connection_on(facts)
    grid_bill = net_bills(exchange_kwh, grid.import_price, grid.export_price).sum() if grid else 0.0
    return {
        "grid_bill": float(grid_bill),
        "fees": float(meters.import_kwh.sum(axis=0) @ settings.fees_on(facts)),
        "generation": generation,
    }


def _running_cost(unit: ThermalUnit, produced_kw: Floats, day: CouponDay) -> float:
    """Slots of which nothing is known cost nothing, and do not make the next one a start."""
    known = ~np.isnan(produced_kw)
    kw = produced_kw[known].clip(0)
    on = kw > RUNNING * unit.max_kw
    was_on, hours = bool(on[:1].any()), None
    if day.planned and unit.id in day.planned.plan.on:
        planned = next(each for each in day.planned.case.generators if each.id == unit.id)
        was_on, hours = planned.initially_on, planned.hours_in_state
        if unit.min_kw <= RUNNING * unit.max_kw:  # It can run at no load, which no meter shows.
            on |= (np.array(day.planned.plan.on[unit.id]) & ~is_out(day.facts, unit.id))[known]
    return operating_cost(unit, on, kw, SLOT_HOURS, 0.0 if was_on else hours or np.inf)


def operating_cost(unit: UnitLimits, on: Flags, kw: Floats, hours: float, hours_off: float) -> float:
    """Return the cost of running and starting, over slots of `hours` each.

    Before them the unit had been off for `hours_off`.
    """
    hourly = unit.cost_per_hour + unit.cost_per_kwh * kw + unit.cost_per_kw2h * kw**2
    if curve := unit.cost_curve:
        hourly += np.interp(kw, [point.kw for point in curve], [point.cost_per_hour for point in curve])
    cost = hours * float(hourly @ on)
    for running in on:
        if running and hours_off:
            colder = (start.cost for start in unit.cold_starts if hours_off >= start.after_hours - 1e-9)
            cost += max(colder, default=unit.startup_cost)
        hours_off = 0.0 if running else hours_off + hours
    return cost
