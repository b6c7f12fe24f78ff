"""The realised day is the day as it went, with the steering taken out: what each coalition had to work with.

An asset can be steered in hindsight only in slots that both its own meter and the connection's measured.
Elsewhere it stays in the member's metered net. This takes every asset at its word, as `Rules.FIRST` do; later
rules settle on the day of `proven.py`.
"""

import numpy as np

from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.members import Member
from commonwatt.days.expected import day_of, member_case
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.case import MemberCase, SharingCase
from commonwatt.schema import Floats


def realised_day(facts: Facts) -> SharingCase:
    net_kw = facts.connections.net_kwh / SLOT_HOURS
    members = tuple(_member(facts, member, kw) for member, kw in zip(facts.members, net_kw, strict=True))
    return SharingCase(mechanism="sharing", **day_of(facts, members))


def _member(facts: Facts, member: Member, net_kw: Floats) -> MemberCase:
    # Where no coalition can gain by curtailing, none needs a solver for it.
    may_curtail = (
        min(facts.import_price.min(), facts.export_price.min()) < 0 or member.export_limit_kw is not None
    )
    assets = []
    for state in map(facts.state_of, member.assets):
        seen = ~np.isnan(state.metered_kw + facts.metered_kw(member.id))
        if realised := state.realised(seen, bool(may_curtail)):
            assets.append(realised[0])
            net_kw = net_kw - realised[1]
    return member_case(member, net_kw, assets)
