"""This module turns a community's day into a case, and its plan into what is published."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from commonwatt.by_id import SeriesTable, stacked
from commonwatt.calendar import SLOT_MINUTES
from commonwatt.forecasting import demand_curve
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.coupon.baseline import member_parts
from commonwatt.markets.coupon.prices import CouponDay, CouponPlanned, by_bus, reference_price, response_share
from commonwatt.markets.coupon.settings import CouponSettings
from commonwatt.markets.coupon.supply import loaded, plant_of
from commonwatt.markets.market import Announcement, ZonePrices
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.schema import Floats


def case_for(
    settings: CouponSettings, outlook: Outlook, history: Sequence[CouponDay], elasticities: Floats
) -> CommitmentCase:
    facts, day, network = outlook.facts, outlook.facts.day, outlook.facts.community.network
    members = member_parts(outlook, history, elasticities)
    drawn, fed_in = SeriesTable.of(members.baseline_kw).numbers, SeriesTable.of(members.feed_in_kw).numbers
    baseline_kw = drawn.sum(axis=0)
    elasticity = elasticities[demand_curve.class_of(day)][day.quarters]
    terms = terms_of(settings, facts.import_price, baseline_kw, elasticity)
    if outlook.elapsed:
        terms["max_response"][: outlook.elapsed + 1] = 0.0  # Nobody can answer for a slot that has begun.
    at_buses = zip((member.bus for member in facts.members), drawn, fed_in, strict=True)
    return CommitmentCase(
        mechanism="coupon",
        slot_minutes=SLOT_MINUTES,
        fees=settings.fees_on(facts),
        coupon_value=settings.coupon_value,
        baseline_kw=baseline_kw,
        **terms | plant_of(outlook, history),
        network=network and loaded(network, at_buses, facts, outlook.elapsed),
        grid=settings.connection_on(facts),
        feed_in_kw=fed_in.sum(axis=0),
        elapsed_slots=outlook.elapsed,
        member_parts=members,
    )


def terms_of(
    settings: CouponSettings, retail_price: Floats, baseline_kw: Floats, elasticity: Floats
) -> dict[str, Floats]:
    """Return the series of a case that follow from the settings. A cap on coupons is one on the response."""
    reference, largest = reference_price(retail_price), settings.max_price_change * np.abs(retail_price)
    if settings.max_coupon is not None:
        largest = np.minimum(largest, settings.max_coupon * settings.coupon_value)
    return {
        "retail_price": retail_price,
        "slope": demand_curve.slope(elasticity, reference, baseline_kw),
        "max_response": np.minimum(settings.max_response, -elasticity * largest / reference),
        "reserve_kw": settings.reserve_kw + settings.reserve_fraction * baseline_kw,
    }


def announce(planned: CouponPlanned) -> Announcement:
    case, plan = planned.case, planned.plan
    retail_price, baseline_kw = case.whole(case.retail_price), case.whole(case.baseline_kw)
    parts, ids = case.member_parts, tuple(case.member_parts.baseline_kw)
    share = by_bus([parts.bus.get(name) for name in ids], partial(response_share, planned), case.slots)
    drawn, fed_in = (stacked(kw, ids, case.slots) for kw in (parts.baseline_kw, parts.feed_in_kw))
    plant_kw = plan.storage_kw | {name: 0.0 - kw for name, kw in plan.generation_kw.items()}
    zones = plan.network.zones if plan.network and len(plan.network.zones) > 1 else {}
    figures = {
        "curtailed_kwh": plan.curtailed_kwh,
        "coupon_points": case.hours * sum(float(z.demand_kw @ z.coupons) for z in zones.values() or [plan]),
    }
    if (drawing := baseline_kw > 0).any():
        kw_per_change = (reference_price(retail_price) / case.slope)[drawing]
        figures["elasticity"] = float(kw_per_change.sum() / baseline_kw.sum())
    return Announcement(
        price=plan.equivalent_price,
        coupons=plan.coupons,
        zones={name: ZonePrices(price=z.equivalent_price, coupons=z.coupons) for name, z in zones.items()},
        bus_prices=plan.network.marginal_price if plan.network else {},
        power_kw=SeriesTable(ids, drawn * (1 + share) - fed_in).followed_by(plant_kw),
        grid_kw=plan.grid_kw,
        more_series={
            "baseline_kw": baseline_kw,
            "demand_kw": plan.demand_kw,
            "feed_in_kw": case.whole(case.feed_in_kw),
            "curtailed_kw": plan.curtailed_kw,
            "marginal_price": plan.marginal_price,
            "retail_price": retail_price,
            "slope": case.whole(case.slope),
            "intercept": retail_price - case.slope * baseline_kw,
        },
        figures=figures,
    )
