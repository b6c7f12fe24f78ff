"""Each record is announced by these retained messages."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from commonwatt.calendar import SLOT_MINUTES, iso, slot_start
from commonwatt.community.community import Community
from commonwatt.markets.market import Order
from commonwatt.operations.records import (
    AccountsUpdated,
    Dispatched,
    MetersChecked,
    MonthClosed,
    PlanDrafted,
    PlanPublished,
    PlanRecord,
    PriceFixed,
    Record,
)
from commonwatt.schema import Floats
from commonwatt_adapters.statements.as_json import bill_json

ANNOUNCED = PlanDrafted, PlanPublished, PriceFixed, Dispatched, MetersChecked, AccountsUpdated, MonthClosed

Messages = Iterator[tuple[str, dict[str, Any]]]


def announce(record: Record, community: Community) -> Messages:
    if isinstance(record, PlanPublished):
        yield f"prices/{record.day}", _prices(record, community)
        yield from _schedules(record, community)
    elif isinstance(record, PlanDrafted):
        yield "draft", _prices(record, community)
    elif isinstance(record, PriceFixed):
        yield "prices/next", _heading(record, community) | _offer(record.price, None, {})
    elif isinstance(record, Dispatched):
        yield from _setpoints(record, community)
    elif isinstance(record, MetersChecked):
        yield "health", _health(record, community, "feasible", [])
    elif isinstance(record, AccountsUpdated | MonthClosed):
        yield from _bills(record, community)


def _prices(plan: PlanRecord, community: Community) -> dict[str, Any]:
    said = plan.announcement
    zones = {name: (zone.price, zone.coupons) for name, zone in said.zones.items()}
    offer = _offer(said.price, said.coupons, zones, said.sell_price)
    offer |= {"indicative": True} if said.indicative else {}
    return {**_heading(plan, community), **offer, "status": plan.outcome.status}


def _offer(
    price: Any, coupons: Any, zones: Mapping[str, tuple[Any, Any]], sell_price: Any = None
) -> dict[str, Any]:
    """Return the prices as lists, also for a single slot."""
    offer = {"price": _rounded(np.atleast_1d(price), 6)}
    offer |= {} if sell_price is None else {"sell_price": _rounded(np.atleast_1d(sell_price), 6)}
    offer |= {} if coupons is None else {"coupons": _rounded(np.atleast_1d(coupons), 9)}
    return offer | ({"zones": {name: _offer(*zone, {}) for name, zone in zones.items()}} if zones else {})


def _schedules(plan: PlanPublished, community: Community) -> Messages:
    power, heading = plan.announcement.power_kw, _heading(plan, community)
    for member in community.members_on(plan.day):
        assets = {asset.id: _rounded(power[asset.id]) for asset in member.assets if asset.id in power}
        if member.id in power:
            yield (
                f"member/{member.id}/schedule",
                {**heading, "power_kw": _rounded(power[member.id]), "assets": assets},
            )
    for plant in community.supply:
        if plant.id in power:
            yield f"supply/{plant.id}/schedule", {**heading, "power_kw": _rounded(power[plant.id])}


def _setpoints(slot: Dispatched, community: Community) -> Messages:
    dispatch, network = slot.dispatch, community.network
    heading = _slot_heading(slot, community)
    yield "prices/now", heading | _offer(slot.price, slot.coupon, slot.zones, slot.sell_price)
    for member in community.members_on(community.calendar.day_at(slot.start).date):
        price, coupon = slot.zones.get(
            network.zone_at(member.bus) if network else "", (slot.price, slot.coupon)
        )
        orders = {a.id: setpoint(dispatch.orders[a.id]) for a in member.assets if a.id in dispatch.orders}
        said = {**heading, "assets": orders, "price": _rounded(price, 6)}
        said |= {} if slot.sell_price is None else {"sell_price": _rounded(slot.sell_price, 6)}
        said |= {"household": setpoint(dispatch.orders[member.id])} if member.id in dispatch.orders else {}
        said |= {} if coupon is None else {"coupon": _rounded(coupon, 9)}
        said |= {"power_kw": _rounded(dispatch.net_kw[member.id])} if member.id in dispatch.net_kw else {}
        yield f"member/{member.id}/setpoint", said
    for plant in community.supply:
        if plant.id in dispatch.orders:
            yield f"supply/{plant.id}/setpoint", {**heading, **setpoint(dispatch.orders[plant.id])}
    problems = [*map(str, dispatch.outcome.shortfalls), *dispatch.outcome.notes]
    yield "health", _health(slot, community, dispatch.outcome.status, problems)


def _health(
    slot: Dispatched | MetersChecked, community: Community, status: str, notes: list[str]
) -> dict[str, Any]:
    return {**_slot_heading(slot, community), "status": status, "notes": notes, "silent": slot.silent}


def setpoint(order: Order) -> dict[str, float]:
    return {"power_kw": _rounded(order.power_kw), "change_kw": _rounded(order.power_kw - order.idle_kw)}


def _bills(record: AccountsUpdated | MonthClosed, community: Community) -> Messages:
    statement, is_final = record.statement, isinstance(record, MonthClosed)
    as_of = iso(record.end if is_final else slot_start(record.start), community.calendar.zone)
    heading = {"month": statement.month, "currency": statement.currency, "as_of": as_of, "final": is_final}
    for member, bill in statement.members.items():
        topic = f"member/{member}/{'statement' if is_final else 'account'}"
        yield topic, {**heading, **bill_json(bill, statement.currency)}


def _heading(record: Record, community: Community) -> dict[str, Any]:
    return {"start": iso(record.start, community.calendar.zone), "minutes": SLOT_MINUTES}


def _slot_heading(slot: Record, community: Community) -> dict[str, Any]:
    return {**_heading(slot, community), "valid_until": iso(slot.end, community.calendar.zone)}


def _rounded(values: Floats | float, digits: int = 4) -> Any:
    """Round a number or a series. Adding zero turns -0.0 into 0.0."""
    if isinstance(values, np.ndarray):
        return (values.round(digits) + 0.0).tolist()
    return round(values, digits) + 0.0
