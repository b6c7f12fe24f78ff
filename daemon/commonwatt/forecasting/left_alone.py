"""Forecasts rest on what each member and asset would have done with no set-points.

Meters show what was steered. Averaging that would forecast yesterday's orders as tomorrow's demand.
"""

import numpy as np

from commonwatt.arrays import first_known, zero_filled
from commonwatt.assets.load.state import without_response
from commonwatt.community.members import Member
from commonwatt.metering.facts import Facts
from commonwatt.schema import Floats


def left_alone_kw(facts: Facts) -> dict[str, Floats]:
    """Return the day with the meanings of `Outlook.forecast_kw`, and with NaN where nothing is known."""
    alone = {each.id: facts.state_of(each).left_alone_kw() for each in facts.equipment if each.is_forecast}
    for member in facts.households:
        rest = facts.metered_kw(member.id)
        if member.assets:
            rest = rest - sum(facts.state_of(asset).drawn_kw() for asset in member.assets)
        alone[member.id] = _household_kw(facts, member, rest) if member.id in facts.orders else rest
    return alone


def _household_kw(facts: Facts, member: Member, rest_kw: Floats) -> Floats:
    """Take out the household's response to a price, with that of any load that has no reading of its own."""
    idle_kw, response_kw = zero_filled(facts.orders[member.id].idle_kw), facts.ordered_change_kw(member.id)
    for load in (facts.state_of(asset) for asset in member.assets if asset.is_demand):
        if orders := load.orders:
            unread = np.isnan(load.metered_kw)
            idle_kw = idle_kw + unread * zero_filled(orders.idle_kw - first_known(load.stated_kw, 0.0))
            response_kw = response_kw + unread * load.price_response_kw()
    return without_response(rest_kw, idle_kw, response_kw)
