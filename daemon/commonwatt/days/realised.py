"""The day as it went, with the steering taken out: what each coalition would have had to work with.

An asset can be steered in hindsight only in slots that both its own meter and the connection's measured.
Elsewhere it stays in the member's metered net. This takes every asset at its word, as `Rules.FIRST` do; later
rules settle on the day of `proven.py`.
"""

import numpy as np

from commonwatt.assets.settings import Asset, Battery, Renewable, ShiftableLoad, Vehicle
from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.members import Member
from commonwatt.days.charge import due_soc, gained, soc_before
from commonwatt.days.expected import car_case, day_of, member_case, ratings
from commonwatt.forecasting.left_alone import left_alone_kw
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.case import (
    AnyAsset,
    BatteryCase,
    LoadCase,
    MemberCase,
    SharingCase,
    SolarCase,
    StayCase,
)
from commonwatt.schema import Flags, Floats


def realised_day(facts: Facts) -> SharingCase:
    alone, net_kw = left_alone_kw(facts), facts.connections.net_kwh / SLOT_HOURS
    members = tuple(_member(facts, m, kw, alone) for m, kw in zip(facts.members, net_kw, strict=True))
    return SharingCase(mechanism="sharing", **day_of(facts, members))


def _member(facts: Facts, member: Member, net_kw: Floats, alone: dict[str, Floats]) -> MemberCase:
    assets = []
    for asset in member.assets:
        seen = _seen(facts, member, asset)
        if seen.any():
            kw = np.where(seen, facts.energy.kw(asset.id), 0.0)
            assets.append(_asset(facts, member, asset, seen, kw, alone))
            net_kw = net_kw - kw
    return member_case(member, net_kw, assets)


def _seen(facts: Facts, member: Member, asset: Asset) -> Flags:
    kw = facts.energy.kw(asset.id)
    seen: Flags = ~np.isnan(kw + facts.energy.kw(member.id))
    if isinstance(asset, Vehicle):
        slot, plugged = np.arange(len(kw)), np.zeros_like(seen)
        for stay in facts.stays[asset.id]:
            plugged |= (stay.arrival_slot <= slot) & (slot < stay.departure_slot)
        return seen & plugged
    if isinstance(asset, Renewable):
        return seen & (kw <= 0)  # An inverter's own use at night is no sunshine.
    return seen & (kw >= 0) if isinstance(asset, ShiftableLoad) else seen


def _asset(
    facts: Facts, member: Member, asset: Asset, seen: Flags, kw: Floats, alone: dict[str, Floats]
) -> AnyAsset:
    if isinstance(asset, Renewable):
        # Where no coalition can gain by curtailing, none needs a solver for it.
        may_pay = (
            min(facts.import_price.min(), facts.export_price.min()) < 0 or member.export_limit_kw is not None
        )
        available = np.where(seen, alone[asset.id], 0.0)
        return SolarCase(
            id=asset.id,
            kind=asset.kind,
            available_kw=available,
            curtailable=asset.curtailable and bool(may_pay),
        )
    if isinstance(asset, ShiftableLoad):
        unshifted = np.where(seen, alone[asset.id], 0.0)
        return LoadCase(
            id=asset.id,
            kind="load",
            kw=unshifted,
            shift_kw=asset.shift_kw * seen,
            discomfort=asset.discomfort,
            owed_kwh=SLOT_HOURS * float((kw - unshifted).sum()),
        )
    idle = tuple(np.flatnonzero(~seen).tolist())
    if isinstance(asset, Vehicle):
        stays = [
            _spell(facts, asset, kw, stay.arrival_slot, stay.departure_slot, due_soc(asset, stay, 0))
            for stay in facts.stays[asset.id]
        ]
        return car_case(asset, stays, idle_slots=idle, **_range(asset, stays))
    day = _spell(facts, asset, kw, 0, len(kw), asset.initial_soc)
    levels = {"initial_soc": day.initial_soc, "final_soc": day.target_soc, **_range(asset, [day])}
    return BatteryCase(**ratings(asset) | levels, idle_slots=idle)


def _spell(
    facts: Facts, store: Battery | Vehicle, kw: Floats, first: int, end: int, assumed: float
) -> StayCase:
    """A store must gain what its meter says it gained, so that no coalition lives off stored energy."""
    first, end = max(first, 0), min(end, len(kw))
    start = soc_before(store, facts.soc[store.id][first : end + 1], kw[first:end], assumed)
    final = float(np.clip(start + gained(store, kw[first:end]).sum(), 0, 1))
    return StayCase(arrival_slot=first, departure_slot=end, initial_soc=start, target_soc=final)


def _range(store: Battery | Vehicle, spells: list[StayCase]) -> dict[str, float]:
    """Widened to where the store really began and ended."""
    ends = [soc for spell in spells for soc in (spell.initial_soc, spell.target_soc)]
    return {"min_soc": min(store.min_soc, *ends), "max_soc": max(store.max_soc, *ends)}
