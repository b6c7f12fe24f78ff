"""The proven day is the day as it went, with only that steering taken out which was ordered and is borne out.

In hindsight an asset has the power and the energy that it showed on that day, whatever its ratings and its
reported charge say. All else that it did stays in its member's metered net.
"""

from functools import reduce

import numpy as np

from commonwatt.assets.state import Movement
from commonwatt.calendar import SLOT_HOURS
from commonwatt.days.conduct import Conducts, shown_at_connection
from commonwatt.days.expected import day_of, member_case
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.case import CommunityCase, SharingCase
from commonwatt.schema import Floats


def steered_kw(facts: Facts, conducts: Conducts) -> dict[int, Floats]:
    """Return by member's place what steering added to the net, for those whose connection it crossed."""
    done = {row: reduce(np.add, (conduct.done_kw for conduct in own)) for row, own in conducts.items()}
    net_kwh = facts.connections.net_kwh
    return {row: kw for row, kw in done.items() if shown_at_connection(net_kwh[row] / SLOT_HOURS, kw).any()}


def proven_day(facts: Facts, conducts: Conducts, planned: CommunityCase | None) -> SharingCase:
    """Members' fees that steered the day steer hindsight too, so it credits no cycle that they ruled out."""
    steered, members = steered_kw(facts, conducts), []
    left = [conduct.left_kw for own in conducts.values() for conduct in own]
    all_left_kw = np.abs(left).sum(axis=0)
    for row, member in enumerate(facts.members):
        base_kw, assets = facts.connections.net_kwh[row] / SLOT_HOURS, []
        if row in steered:
            # What a member's own assets left is no excuse for any of them.
            others_left_kw = all_left_kw - np.abs([conduct.left_kw for conduct in conducts[row]]).sum(axis=0)
            for conduct in (conduct for conduct in conducts[row] if conduct.done_kw.any()):
                left_kw = others_left_kw * conduct.kept_orders
                movement = Movement(conduct.shown_kw, conduct.done_kw, conduct.steerable, left_kw)
                asset = facts.state_of(conduct.asset).proven(movement)
                base_kw = base_kw - conduct.done_kw - asset.idle_kw
                assets.append(asset)
        members.append(member_case(member, base_kw, assets))
    fees = planned.member_fees if planned else None
    return SharingCase(mechanism="sharing", member_fees=fees, **day_of(facts, tuple(members)))
