"""The baseline is what each member would draw and feed in with no coupon."""

from collections.abc import Iterator, Sequence

import numpy as np

from commonwatt.arrays import zero_filled
from commonwatt.assets.equipment import Equipment
from commonwatt.by_id import SeriesTable, stacked
from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.members import Member
from commonwatt.forecasting.average import TenDays, by_wall_clock
from commonwatt.forecasting.demand_curve import class_of
from commonwatt.forecasting.outlook import Outlook
from commonwatt.forecasting.reach import within_rating
from commonwatt.markets.coupon.prices import CouponDay, price_changes, response
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.commitment.case import MemberParts
from commonwatt.schema import Flags, Floats

# Keeps the working arrays of a large community small.
MEMBERS_AT_ONCE = 1000


def member_parts(outlook: Outlook, history: Sequence[CouponDay], elasticities: Floats) -> MemberParts:
    """Take baselines from the ten-day average, unless a forecast arrived or no meter was ever heard."""
    facts, ids = outlook.facts, outlook.facts.connections.ids
    drawn, fed_in, stored, answered = _averages(facts, history, elasticities)
    forecast = forecast_net_kw(outlook)
    # A household's own forecast that did not arrive rests on days with coupons, much as an average does.
    averaged = np.isnan(stacked(facts.received_kw, ids, facts.day.slots)) & ~np.isnan(answered)
    own_kw = stacked(outlook.forecast_kw, ids, facts.day.slots)
    net = forecast - np.where(averaged, own_kw.clip(0) * (1 - 1 / answered), 0.0) + zero_filled(stored)
    foreseen = has_forecast(facts) | np.isnan(drawn)
    return MemberParts(
        baseline_kw=SeriesTable(ids, np.where(foreseen, net.clip(0), drawn)).rounded(),
        feed_in_kw=SeriesTable(ids, np.where(foreseen, (-net).clip(0), fed_in)).rounded(),
        forecast_kw=SeriesTable(ids, forecast),
        bus={member.id: member.bus for member in facts.members if member.bus},
    )


def forecast_net_kw(outlook: Outlook) -> Floats:
    """Return each member's forecast at the connection, leaving out stores."""
    facts = outlook.facts
    net = stacked(outlook.forecast_kw, facts.connections.ids, facts.day.slots)
    for row, asset in _assets(facts.members):
        if asset.is_weather_driven:
            net[row] -= outlook.forecast_kw[asset.id]
        elif asset.is_demand:
            net[row] += outlook.forecast_kw[asset.id]
    return net.round(6)


def has_forecast(facts: Facts) -> Flags:
    """Return by member the slots for which a forecast arrived, for the member or for any of its assets."""
    arrived = ~np.isnan(stacked(facts.received_kw, facts.connections.ids, facts.day.slots))
    for row, asset in _assets(facts.members):
        if asset.id in facts.received_kw:
            arrived[row] |= ~np.isnan(facts.received_kw[asset.id])
    return arrived


def _assets(members: Sequence[Member]) -> Iterator[tuple[int, Equipment]]:
    return ((row, asset) for row, member in enumerate(members) for asset in member.assets)


def _averages(facts: Facts, history: Sequence[CouponDay], elasticities: Floats) -> Floats:
    """Return the ten-day averages of what `_metered` gives."""
    averages = np.full((4, len(facts.members), facts.day.slots), np.nan)
    sums = {first: TenDays() for first in range(0, len(facts.members) if history else 0, MEMBERS_AT_ONCE)}
    for day in reversed(history):
        earlier = day.facts.day
        for first, ten in sums.items():
            metered = _metered(day, facts.members[first : first + MEMBERS_AT_ONCE], elasticities)
            ten.add(by_wall_clock(earlier, metered), is_alike=earlier.type == facts.day.type)
    for first, ten in sums.items():
        averages[:, first : first + MEMBERS_AT_ONCE] = ten.mean()[..., facts.day.quarters]
    return averages


def _metered(day: CouponDay, members: Sequence[Member], elasticities: Floats) -> Floats:
    """Return by member: import with the response taken out, export, metered storage, and that response."""
    facts = day.facts
    meters = facts.energy.of([member.id for member in members])
    offered = price_changes(day, members)
    answered = response(elasticities[class_of(facts.day)][facts.day.quarters], offered)
    stored = np.zeros_like(answered)
    for row, asset in _assets(members):
        if not asset.is_forecast:
            stored[row] += zero_filled(within_rating(asset, facts.energy.kw(asset.id)))
    rows = [meters.import_kwh / SLOT_HOURS / answered, meters.export_kwh / SLOT_HOURS, stored, answered]
    return np.where(meters.quality > Quality.ESTIMATED, rows, np.nan)
