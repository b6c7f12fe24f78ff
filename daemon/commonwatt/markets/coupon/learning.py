"""A month of meter readings shows how members answer coupons.

It needs a contrast: where coupons are the same every day and no readings precede them, the guess stays. Where
they vary only by errors of the baseline, the response comes out too strong.
"""

from collections import deque
from collections.abc import Collection, Sequence

import numpy as np

from commonwatt.assets.equipment import Equipment
from commonwatt.by_id import stacked
from commonwatt.calendar import QUARTERS, SEASONS, Day
from commonwatt.community.members import Member
from commonwatt.forecasting import demand_curve
from commonwatt.forecasting.average import HISTORY_DAYS, ten_day_average
from commonwatt.forecasting.demand_curve import DAY_TYPES, Evidence, Observation
from commonwatt.forecasting.reach import within_rating
from commonwatt.markets.coupon.prices import CouponDay, price_changes, reference_price, response
from commonwatt.markets.coupon.settings import CouponSettings
from commonwatt.markets.market import Lesson
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.commitment.case import MemberParts
from commonwatt.schema import Floats

# By class of day, the baseline and the retail price of its newest day: the point its curve passes through.
Points = dict[str, dict[str, list[float]]]

# A sum of squared drifts below this is the rounding of meter readings.
NO_DRIFT = 1e-6


def elasticities(settings: CouponSettings, lesson: Lesson | None) -> Floats:
    return demand_curve.elasticities(_evidence(lesson), settings.elasticity, settings.learning)


def learn(settings: CouponSettings, lesson: Lesson | None, days: Sequence[CouponDay]) -> Lesson | None:
    evidence = _evidence(lesson)
    points: Points = dict(lesson.state["points"]) if lesson else {}
    members = sorted(days[-1].facts.community.members, key=lambda member: member.id)
    heard = _heard_assets(members, days)
    past, through = deque[tuple[Day, Floats]](maxlen=HISTORY_DAYS), evidence.through
    for day in days:
        today, record = day.facts.day, _record(day, members, heard)
        if day.planned and today.date > evidence.through:
            if past:
                believed = demand_curve.elasticities(evidence, settings.elasticity, settings.learning)
                elasticity = believed[demand_curve.class_of(today)][today.quarters]
                seen = _compare(today, record, ten_day_average(today, past), elasticity)
            else:
                seen = Observation(today, *np.zeros((3, today.slots)))
            evidence = demand_curve.absorb(evidence, seen, settings.elasticity, settings.learning)
            case = day.planned.case
            points[f"{today.type}/{today.season}"] = {
                "baseline_kw": _by_quarter(today, case.whole(case.baseline_kw)),
                "retail_price": _by_quarter(today, case.whole(case.retail_price)),
            }
        past.append((today, record))
    if evidence.through == through:
        return lesson
    learned = demand_curve.elasticities(evidence, settings.elasticity, settings.learning)
    return Lesson(state={"evidence": evidence.dump(), "points": points}, curves=_curves(points, learned))


def _evidence(lesson: Lesson | None) -> Evidence:
    return Evidence.load(lesson.state["evidence"]) if lesson else Evidence()


def _heard_assets(members: Sequence[Member], days: Sequence[CouponDay]) -> set[str]:
    """Return the assets of which anything is known, reading no more days than it takes."""
    assets = {asset.id: asset for member in members for asset in member.assets}
    unheard = set(assets)
    for day in days if assets else ():
        unheard = {name for name in unheard if not np.isfinite(_asset_kw(day.facts, assets[name])).any()}
        if not unheard:
            break
    return assets.keys() - unheard


def _record(day: CouponDay, members: Sequence[Member], heard: Collection[str]) -> Floats:
    """Return each member's use, change of price and own forecast, and the use that the plan assumed.

    All are NaN where use was not measured. Use is what the connection drew apart from panels, batteries and
    cars. Sunshine both raises coupons and lowers import, so import alone would show members drawing less
    when it is cheap.
    """
    facts, ids = day.facts, [member.id for member in members]
    use = _measured_kw(facts, ids)
    for row, member in zip(use, members, strict=True):
        for asset in member.on(facts.day.date).assets:
            if asset.id in heard and not asset.is_demand:
                row -= within_rating(asset, _asset_kw(facts, asset))
    forecast = stacked(facts.received_kw, ids, facts.day.slots)
    rows = [use.clip(0), price_changes(day, members), forecast, _assumed_kw(day, members)]
    return np.where(np.isnan(use), np.nan, rows)


def _assumed_kw(day: CouponDay, members: Sequence[Member]) -> Floats:
    parts, facts = day.planned.case.member_parts if day.planned else MemberParts(), day.facts
    ids, slots = [member.id for member in members], facts.day.slots
    assumed = stacked(parts.baseline_kw, ids, slots) - stacked(parts.feed_in_kw, ids, slots)
    for row, member in zip(assumed, members, strict=True):
        for asset in member.on(facts.day.date).assets:
            if asset.is_weather_driven and asset.id in facts.received_kw:
                row += np.nan_to_num(within_rating(asset, facts.received_kw[asset.id]))
    return assumed


def _measured_kw(facts: Facts, ids: Sequence[str]) -> Floats:
    """An estimate, or an even part of a long reading, holds no response."""
    energy = facts.energy.of(ids)
    return np.where(energy.quality == Quality.MEASURED, energy.net_kw, np.nan)


def _asset_kw(facts: Facts, asset: Equipment) -> Floats:
    """Return an asset's metered power, or for unmetered panels the forecast behind the coupons."""
    measured: Floats = _measured_kw(facts, [asset.id])[0]
    if asset.is_weather_driven and asset.id in facts.received_kw and asset.holds_on(facts.day.date):
        return np.where(np.isnan(measured), -facts.received_kw[asset.id], measured)
    return measured


def _compare(day: Day, record: Floats, usual: Floats, elasticity: Floats) -> Observation:
    """Set the day against the ten before it, in price as in load, over the members measured in both.

    Against a baseline with the estimated response taken out, a coupon that is the same every day would only
    confirm the estimate. How the day's coupon differs from the usual one carries no such echo.
    """
    use, change, forecast, assumed = record
    usual_use, usual_change, usual_forecast, usual_assumed = usual
    # A coupon follows the forecast, so a day that was forecast to be heavy is no answer to it.
    foreseen = (forecast > 0) & (usual_forecast > 0)
    scale = np.divide(forecast, usual_forecast, out=np.ones_like(use), where=foreseen).clip(0.25, 4)
    expected = scale * usual_use
    baseline = expected / response(elasticity, usual_change)

    both = ~np.isnan(use - expected)
    total = np.where(both, baseline, 0.0).sum(axis=0)
    if not total.any():
        return Observation(day, *np.zeros((3, day.slots)))

    def per_baseline(values: Floats) -> Floats:
        share: Floats = np.where(both, values, 0.0).sum(axis=0) / np.where(total > 0, total, np.inf)
        return share

    weight = total / np.nansum(baseline, axis=0).mean()
    drift = per_baseline(np.nan_to_num(assumed - usual_assumed))
    price, load = per_baseline(baseline * (change - usual_change)), per_baseline(use - expected)
    return Observation(day, _apart_from(drift, price, weight), _apart_from(drift, load, weight), weight)


def _apart_from(drift: Floats, change: Floats, weight: Floats) -> Floats:
    """Return what is left of a change after a least-squares fit to the drift of the plan's baseline.

    A baseline that is high by chance raises the price, and load then comes in below it. That looks like a
    response and is none, and where coupons vary for no other reason it would be all that is learned.
    """
    drift = drift - np.average(drift, weights=weight)  # Chance differs from slot to slot; a level is not it.
    size = float(weight @ drift**2)
    return change - drift * float(weight @ (drift * change)) / size if size > NO_DRIFT else change


def _by_quarter(day: Day, values: Floats) -> list[float]:
    """Return values by quarter-hour, with a straight line across the hour that a spring day lacks."""
    quarters, slots = np.unique(day.quarters, return_index=True)
    return [float(value) for value in np.interp(np.arange(QUARTERS), quarters, values[slots])]


def _curves(points: Points, learned: Floats) -> dict[str, dict[str, Floats]]:
    curves = {}
    for day_type, by_season in zip(DAY_TYPES, learned, strict=True):
        for season, elasticity in zip(SEASONS, by_season, strict=True):
            if point := points.get(name := f"{day_type}/{season}"):
                baseline_kw, retail_price = np.array(point["baseline_kw"]), np.array(point["retail_price"])
                slope = demand_curve.slope(elasticity, reference_price(retail_price), baseline_kw)
                intercept = retail_price - slope * baseline_kw
                curves[name] = {"slope": slope, "intercept": intercept, "elasticity": elasticity}
    return curves
