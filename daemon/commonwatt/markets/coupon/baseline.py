"""What each member would draw and feed in with no coupon."""

from collections.abc import Sequence

import numpy as np

from commonwatt.community.assets import Renewable, ShiftableLoad, StorageLimits
from commonwatt.community.calendar import SLOT_HOURS
from commonwatt.community.members import Member
from commonwatt.forecasting.average import ten_day_average
from commonwatt.forecasting.demand_curve import class_of
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.coupon.prices import CouponDay, price_changes, response
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.commitment.case import MemberPart
from commonwatt.schema import Flags, Floats


def member_parts(outlook: Outlook, history: Sequence[CouponDay], elasticities: Floats) -> list[MemberPart]:
    """From a forecast where one arrived or no meter was ever heard, and else from the ten-day average."""
    facts = outlook.facts
    averages = np.full((4, len(facts.members), facts.day.slots), np.nan)
    if history and facts.members:
        past = [(day.facts.day, _metered(day, facts.members, elasticities)) for day in history]
        averages = ten_day_average(facts.day, past)

    parts = []
    for member, drawn, fed_in, stored, answered in zip(facts.members, *averages, strict=True):
        forecast = forecast_net_kw(outlook, member)
        # A household's own forecast that did not arrive rests on days with coupons, much as an average does.
        averaged = ~_arrived(facts, member.id) & ~np.isnan(answered)
        answer = np.where(averaged, outlook.forecast_kw[member.id].clip(0) * (1 - 1 / answered), 0.0)
        net = forecast - answer + np.nan_to_num(stored)
        foreseen = has_forecast(facts, member) | np.isnan(drawn)
        parts.append(
            MemberPart(
                id=member.id,
                baseline_kw=np.where(foreseen, net.clip(0), drawn),
                feed_in_kw=np.where(foreseen, (-net).clip(0), fed_in),
                forecast_kw=forecast,
                bus=member.bus,
            )
        )
    return parts


def forecast_net_kw(outlook: Outlook, member: Member) -> Floats:
    """At the connection, leaving out batteries and cars."""
    net = outlook.forecast_kw[member.id]
    for asset in member.assets:
        if isinstance(asset, Renewable):
            net = net - outlook.forecast_kw[asset.id]
        elif isinstance(asset, ShiftableLoad):
            net = net + outlook.forecast_kw[asset.id]
    return net


def has_forecast(facts: Facts, member: Member) -> Flags:
    """The slots for which a forecast arrived, for the member or for any of its assets."""
    names = [member.id, *(asset.id for asset in member.assets)]
    arrived: Flags = np.logical_or.reduce([_arrived(facts, name) for name in names])
    return arrived


def _arrived(facts: Facts, name: str) -> Flags:
    return ~np.isnan(facts.received_kw.get(name, np.full(facts.day.slots, np.nan)))


def _metered(day: CouponDay, members: Sequence[Member], elasticities: Floats) -> Floats:
    """By member: import with the response taken out, export, metered storage, and that response."""
    facts = day.facts
    meters = facts.energy.of([member.id for member in members])
    offered = price_changes(day, members)
    answered = response(elasticities[class_of(facts.day)][facts.day.quarters], offered)
    stored = np.zeros_like(answered)
    for row, member in zip(stored, members, strict=True):
        for asset in member.assets:
            if isinstance(asset, StorageLimits):
                row += np.nan_to_num(facts.energy.kw(asset.id))
    rows = [meters.import_kwh / SLOT_HOURS / answered, meters.export_kwh / SLOT_HOURS, stored, answered]
    return np.where(np.isnan(meters.net_kw), np.nan, rows)
