"""The day as it is expected to go: metered fact up to now, and forecasts from there on."""

from collections.abc import Container
from typing import Any

import numpy as np

from commonwatt.assets.settings import Asset, Battery, Renewable, ShiftableLoad, StorageLimits, Vehicle
from commonwatt.calendar import SLOT_HOURS, SLOT_MINUTES
from commonwatt.community.members import Member
from commonwatt.days.charge import due_soc, reachable_soc, soc_after
from commonwatt.forecasting.left_alone import first_known, ordered_change_kw
from commonwatt.forecasting.nowcast import available_kw, corrected
from commonwatt.forecasting.outlook import Outlook
from commonwatt.metering.facts import Facts, Stay
from commonwatt.optimisation.schedule.case import (
    AnyAsset,
    BatteryCase,
    CarCase,
    LoadCase,
    MemberCase,
    SolarCase,
    StayCase,
)
from commonwatt.schema import Floats

NO_STAY = StayCase(arrival_slot=0, departure_slot=0, initial_soc=0, target_soc=0)


def expected_day(outlook: Outlook, without: Container[str] = ()) -> dict[str, Any]:
    """The keys of a `CommunityCase`, but for `mechanism`."""
    members = tuple(_member(outlook, member) for member in outlook.facts.members if member.id not in without)
    return day_of(outlook.facts, members) | {"elapsed_slots": outlook.elapsed}


def day_of(facts: Facts, members: tuple[MemberCase, ...]) -> dict[str, Any]:
    prices = {"import_price": facts.import_price, "export_price": facts.export_price}
    return {"slot_minutes": SLOT_MINUTES, **prices, "members": members}


def member_case(member: Member, base: Floats, assets: list[AnyAsset]) -> MemberCase:
    return MemberCase(
        id=member.id,
        group=member.group,
        import_limit_kw=member.import_limit_kw,
        export_limit_kw=member.export_limit_kw,
        base_kw=base,
        assets=tuple(assets),
    )


def ratings(store: Battery | Vehicle) -> dict[str, Any]:
    return {name: getattr(store, name) for name in ("id", "kind", *StorageLimits.model_fields)}


def car_case(car: Vehicle, stays: list[StayCase], **more: Any) -> CarCase:
    first, *later = stays or [NO_STAY]
    return CarCase(**ratings(car) | dict(first) | more, later_stays=tuple(later))


def base_kw(forecast: Floats, metered: Floats, now: int) -> Floats:
    kw = corrected(forecast, metered, now)
    kw[..., :now] = first_known(metered[..., :now], forecast[..., :now])
    return kw


def _member(outlook: Outlook, member: Member) -> MemberCase:
    past = [_past_kw(outlook, asset) for asset in member.assets]
    forecast, metered = outlook.forecast_kw[member.id], outlook.facts.energy.kw(member.id) - sum(past)
    base = base_kw(forecast, metered, outlook.elapsed)
    return member_case(
        member, base, [_asset(outlook, *each) for each in zip(member.assets, past, strict=True)]
    )


def _past_kw(outlook: Outlook, asset: Asset) -> Floats:
    """An asset without a reading is taken to have done as it was told."""
    told = ordered_change_kw(outlook.facts, asset)
    if isinstance(asset, Renewable):
        told = np.minimum(told - outlook.forecast_kw[asset.id], 0)
    elif isinstance(asset, ShiftableLoad):
        told = np.maximum(told + outlook.forecast_kw[asset.id], 0)
    metered = outlook.facts.energy.kw(asset.id)
    return np.where(np.isnan(metered), told, metered)


def _asset(outlook: Outlook, asset: Asset, past_kw: Floats) -> AnyAsset:
    facts, now = outlook.facts, outlook.elapsed
    past = past_kw if now else None
    if isinstance(asset, Renewable):
        available = available_kw(outlook, asset)
        return SolarCase(
            id=asset.id, kind=asset.kind, available_kw=available, curtailable=asset.curtailable, past_kw=past
        )
    if isinstance(asset, ShiftableLoad):
        shifted = ordered_change_kw(facts, asset)
        unshifted = corrected(outlook.forecast_kw[asset.id], facts.energy.kw(asset.id) - shifted, now)
        return LoadCase(
            id=asset.id,
            kind="load",
            kw=unshifted.clip(0),
            shift_kw=np.array(asset.shift_kw),
            discomfort=asset.discomfort,
            owed_kwh=0.0 - SLOT_HOURS * float(shifted[:now].sum()),
            past_kw=past,
        )
    if isinstance(asset, Vehicle):
        stays = [_stay(outlook, asset, stay, past_kw) for stay in facts.stays[asset.id]]
        return car_case(asset, stays, past_kw=past)
    # A battery that reports no charge is taken to begin each day as planned, so errors add up over days.
    soc = soc_after(asset, facts.soc[asset.id][: now + 1], past_kw[:now], asset.initial_soc)
    final = min(max(asset.initial_soc, asset.min_soc), asset.max_soc)
    return BatteryCase(**ratings(asset) | {"initial_soc": soc}, final_soc=final, past_kw=past)


def _stay(outlook: Outlook, car: Vehicle, stay: Stay, past_kw: Floats) -> StayCase:
    facts, now = outlook.facts, outlook.elapsed
    arrival, departure = max(stay.arrival_slot, 0), min(stay.departure_slot, facts.day.slots)
    soc, target = due_soc(car, stay, arrival), stay.target_soc
    if arrival <= now < departure:
        soc = soc_after(car, facts.soc[car.id][arrival : now + 1], past_kw[arrival:now], soc)
    if departure < stay.departure_slot:
        due = min(due_soc(car, stay, departure), car.max_soc)
        target = reachable_soc(car, soc, due, departure - max(arrival, now))
    return StayCase(arrival_slot=arrival, departure_slot=departure, initial_soc=soc, target_soc=target)
