"""From a community's day to a case, and from its plan to what is published."""

from collections.abc import Sequence

import numpy as np

from commonwatt.community.assets import RenewablePlant, ThermalUnit, UnitLimits
from commonwatt.community.calendar import SLOT_MINUTES, Day
from commonwatt.forecasting import demand_curve
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.coupon.baseline import member_parts
from commonwatt.markets.coupon.prices import CouponDay, CouponPlanned, reference_price
from commonwatt.markets.coupon.settings import CouponSettings
from commonwatt.markets.market import Announcement
from commonwatt.optimisation.commitment.case import CommitmentCase, Generator, Renewable
from commonwatt.schema import Floats


def case_for(
    settings: CouponSettings, outlook: Outlook, history: Sequence[CouponDay], elasticities: Floats
) -> CommitmentCase:
    facts, day = outlook.facts, outlook.facts.day
    members = member_parts(outlook, history, elasticities)
    baseline_kw = sum((member.baseline_kw for member in members), np.zeros(day.slots))
    elasticity = elasticities[demand_curve.class_of(day)][day.quarters]
    slope = demand_curve.slope(elasticity, reference_price(facts.import_price), baseline_kw)

    largest_change = (
        settings.max_price_change * np.abs(facts.import_price) / reference_price(facts.import_price)
    )
    max_response = np.minimum(settings.max_response, -elasticity * largest_change)
    if outlook.elapsed:
        max_response[: outlook.elapsed + 1] = 0.0  # Nobody can answer a coupon for a slot that has begun.

    supply = facts.community.supply
    return CommitmentCase(
        mechanism="coupon",
        slot_minutes=SLOT_MINUTES,
        retail_price=facts.import_price,
        fees=settings.fees_on(facts),
        coupon_value=settings.coupon_value,
        baseline_kw=baseline_kw,
        slope=slope,
        max_response=max_response,
        generators=tuple(_generator(unit, day, history) for unit in supply if isinstance(unit, ThermalUnit)),
        renewables=tuple(_renewable(plant, outlook) for plant in supply if isinstance(plant, RenewablePlant)),
        grid=settings.connection_on(facts),
        feed_in_kw=sum((member.feed_in_kw for member in members), np.zeros(day.slots)),
        elapsed_slots=outlook.elapsed,
        members=tuple(members),
    )


def _renewable(plant: RenewablePlant, outlook: Outlook) -> Renewable:
    return Renewable(
        id=plant.id,
        available_kw=outlook.forecast_kw[plant.id].clip(0),
        curtailment_cost_per_kwh=plant.curtailment_cost_per_kwh,
        curtailable=plant.curtailable,
    )


def _generator(unit: ThermalUnit, day: Day, history: Sequence[CouponDay]) -> Generator:
    """The unit as the newest plan leaves it. It is taken to stay so through any days that had no plan."""
    limits = {name: getattr(unit, name) for name in UnitLimits.model_fields}
    for earlier in reversed(history):
        if earlier.planned and unit.id in earlier.planned.plan.on:
            on, hours = _final_state(earlier.planned, unit.id)
            since = None if hours is None else hours + (day.start - earlier.facts.day.end) / 3600
            return Generator(id=unit.id, hours_in_state=since, **limits | {"initially_on": on})
    return Generator(id=unit.id, **limits)


def _final_state(planned: CouponPlanned, name: str) -> tuple[bool, float | None]:
    case, on = planned.case, planned.plan.on[name]
    unit = next(unit for unit in case.generators if unit.id == name)
    for slots, state in enumerate(reversed((unit.initially_on, *on))):
        if state != on[-1]:
            return on[-1], slots * case.hours
    return on[-1], None if unit.hours_in_state is None else unit.hours_in_state + case.slots * case.hours


def response_share(planned: CouponPlanned) -> Floats:
    """The planned change of demand, as a fraction of the baseline."""
    baseline_kw = planned.case.whole(planned.case.baseline_kw)
    return (planned.plan.demand_kw - baseline_kw) / np.where(baseline_kw > 0, baseline_kw, np.inf)


def announce(planned: CouponPlanned) -> Announcement:
    case, plan = planned.case, planned.plan
    retail_price, baseline_kw = case.whole(case.retail_price), case.whole(case.baseline_kw)
    factor = 1 + response_share(planned)
    power_kw = {member.id: member.baseline_kw * factor - member.feed_in_kw for member in case.members}
    figures = {
        "curtailed_kwh": plan.curtailed_kwh,
        "coupon_points": case.hours * float(plan.demand_kw @ plan.coupons),
    }
    if (drawing := baseline_kw > 0).any():
        kw_per_change = (reference_price(retail_price) / case.slope)[drawing]
        figures["elasticity"] = float(kw_per_change.sum() / baseline_kw.sum())
    return Announcement(
        price=plan.equivalent_price,
        coupons=plan.coupons,
        power_kw=power_kw | {name: 0.0 - kw for name, kw in plan.generation_kw.items()},
        series={
            "baseline_kw": baseline_kw,
            "demand_kw": plan.demand_kw,
            "feed_in_kw": case.whole(case.feed_in_kw),
            "grid_kw": plan.grid_kw,
            "curtailed_kw": plan.curtailed_kw,
            "marginal_price": plan.marginal_price,
            "retail_price": retail_price,
            "slope": case.whole(case.slope),
            "intercept": retail_price - case.slope * baseline_kw,
        },
        figures=figures,
    )
