"""The expected day is metered fact up to now, and forecasts from there on."""

from collections.abc import Container
from typing import Any

import numpy as np

from commonwatt.arrays import first_known
from commonwatt.assets.equipment import AssetCase
from commonwatt.assets.nowcast import corrected
from commonwatt.calendar import SLOT_MINUTES
from commonwatt.community.members import Member
from commonwatt.forecasting.outlook import Outlook
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.case import MemberCase
from commonwatt.schema import Floats

NO_FORECAST = np.array(0.0)


def expected_day(outlook: Outlook, without: Container[str] = ()) -> dict[str, Any]:
    """Return the keys of a `CommunityCase`, but for `mechanism`."""
    members = tuple(_member(outlook, member) for member in outlook.facts.members if member.id not in without)
    return day_of(outlook.facts, members) | {"elapsed_slots": outlook.elapsed}


def day_of(facts: Facts, members: tuple[MemberCase, ...]) -> dict[str, Any]:
    prices = {"import_price": facts.import_price, "export_price": facts.export_price}
    return {"slot_minutes": SLOT_MINUTES, **prices, "members": members}


def member_case(member: Member, base: Floats, assets: list[AssetCase]) -> MemberCase:
    return MemberCase(
        id=member.id,
        group=member.group,
        import_limit_kw=member.import_limit_kw,
        export_limit_kw=member.export_limit_kw,
        base_kw=base,
        assets=tuple(assets),
    )


def base_kw(forecast: Floats, metered: Floats, now: int) -> Floats:
    """Return a household's power: as metered before slot `now`, and by its nowcast from there on."""
    kw = corrected(forecast, metered, now)
    kw[..., :now] = first_known(metered[..., :now], forecast[..., :now])
    return kw


def _member(outlook: Outlook, member: Member) -> MemberCase:
    facts, now, past, assets = outlook.facts, outlook.elapsed, [], []
    for asset in member.assets:
        state, forecast = (
            facts.state_of(asset),
            outlook.forecast_kw[asset.id] if asset.is_forecast else NO_FORECAST,
        )
        past.append(state.past_kw(forecast))
        assets.append(state.expected(forecast, past[-1], now))
    base = base_kw(outlook.forecast_kw[member.id], facts.metered_kw(member.id) - sum(past), now)
    return member_case(member, base, assets)
