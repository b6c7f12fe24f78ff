"""A live day becomes a case.

Demand with no bid is calibrated: its usual power is its answer to the tariff.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from commonwatt.arrays import first_known, zero_filled
from commonwatt.assets.equipment import Equipment
from commonwatt.assets.nowcast import RECENT_SLOTS, corrected
from commonwatt.calendar import SLOT_MINUTES
from commonwatt.community.bids import Bid, BidPoint
from commonwatt.community.members import LIMITS, Member
from commonwatt.forecasting.left_alone import left_alone_kw
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.dynamic_nem.case import (
    BidCorner,
    Generation,
    NemCase,
    NemMember,
    PricedLoad,
    SharedSolar,
)
from commonwatt.markets.dynamic_nem.settings import NemSettings
from commonwatt.metering.facts import Facts
from commonwatt.schema import Floats

ALL = slice(None)
NO_BID = (BidPoint(price=0, kw=0),)


def expected_kw(outlook: Outlook, *, binding: bool = False) -> dict[str, Floats]:
    """Return `Outlook.forecast_kw`, moved by the newest readings, and with batteries and cars.

    A session does not say when its car will charge, so its sender cannot be held to it. Hence a `binding`
    price counts on a session, and on a store's own meter, only where the connection meter is their witness.
    """
    facts, now = outlook.facts, outlook.elapsed
    alone, forecast = left_alone_kw(facts), (each for each in facts.equipment if each.is_forecast)
    expected = {
        each.id: facts.state_of(each).nowcast_kw(outlook.forecast_kw[each.id], now) for each in forecast
    }
    for member in facts.members:
        # A load with no readings is a part of what the connection shows, and so shares in its error.
        loads = [a.id for a in member.assets if a.is_demand and np.isnan(alone[a.id]).all()]
        usual = sum((expected[name] for name in loads), outlook.forecast_kw[member.id])
        rest_kw = alone[member.id]
        for store in (a for a in member.assets if not a.is_forecast):
            headroom_kw, metered = _headroom_kw(member, usual, expected), facts.energy.kw(store.id)
            state, stays = facts.state_of(store), facts.stays.get(store.id, ())
            if binding:
                metered = np.where(np.isnan(rest_kw), np.nan, metered)
                shown_kw = rest_kw + zero_filled(metered) - usual
                stays = tuple(
                    stay
                    for stay in stays
                    if not stay.reported or _is_shown(state.unsteered_kw([stay], headroom_kw), shown_kw, now)
                )
            # A car with no reading of its own has charged only as far as the connection shows.
            planned = state.unsteered_kw(stays, headroom_kw)
            hidden = np.clip(rest_kw - usual, 0, planned)
            expected[store.id] = _store_kw(planned, first_known(metered, hidden), now)
            rest_kw = rest_kw - np.where(np.isnan(metered), zero_filled(hidden), 0.0)
        expected[member.id] = whole = corrected(usual, rest_kw, now)
        for name in loads:
            expected[name] = whole.clip(0) * (expected[name] / np.maximum(usual, 1e-9)).clip(0, 1)
            expected[member.id] = expected[member.id] - expected[name]
    return expected


def case_of(settings: NemSettings, facts: Facts, kw: Mapping[str, Floats], slots: slice = ALL) -> NemCase:
    """Return the case, given the unsteered `kw` by id. A household's own demand has its member's id."""
    # No line can be drawn through a price of zero, and one near it would make demand vanish at any other.
    reference = np.maximum(facts.import_price, abs(facts.import_price).mean() / 2 or 1.0)[slots]
    ids = [member.id for member in facts.members]
    return NemCase(
        mechanism="dynamic_nem",
        slot_minutes=SLOT_MINUTES,
        import_price=facts.import_price[slots],
        export_price=facts.export_price[slots],
        members=tuple(_member(settings, facts, member, kw, reference, slots) for member in facts.members),
        shared=tuple(
            SharedSolar(
                **_solar(plant, kw[plant.id][slots]),
                shares=dict(zip(ids, settings.shares_in(plant.id, facts.members).tolist(), strict=True)),
            )
            for plant in facts.supply
            if plant.is_weather_driven
        ),
    )


def bids_of(facts: Facts, member: Member) -> list[Bid | None]:
    return [bid or member.bid for bid in facts.bids.get(member.id, [None] * facts.day.slots)]


def _member(
    settings: NemSettings,
    facts: Facts,
    member: Member,
    kw: Mapping[str, Floats],
    reference: Floats,
    slots: slice,
) -> NemMember:
    """A bid stands for the household and all of its loads."""
    bids = bids_of(facts, member)[slots]
    unbid = np.array([bid is None for bid in bids])

    def load(name: str, usual_kw: Floats, stated: Mapping[str, Any]) -> PricedLoad:
        terms = {"reference_price": reference, "elasticity": settings.elasticity, **stated}
        limits = {"min_kw": stated["min_kw"] * unbid} if stated else {}
        return PricedLoad(id=name, kind="elastic_load", kw=usual_kw * unbid, **terms | limits)

    own_kw = kw[member.id][slots]
    base_kw, devices = (
        np.minimum(own_kw, 0),
        list[PricedLoad | Generation]([load(member.id, own_kw.clip(0), {})]),
    )
    for asset in member.assets:
        if asset.is_weather_driven:
            devices.append(Generation(**_solar(asset, kw[asset.id][slots])))
        elif asset.is_demand:
            keys = {"reference_price", "elasticity", "min_kw", "max_kw"}
            devices.append(
                load(asset.id, kw[asset.id][slots], asset.model_dump(include=keys, exclude_none=True))
            )
        elif asset.id in kw:
            base_kw = base_kw + kw[asset.id][slots]
    drawn, fed_in = (settings.envelope_of(facts, member, limit) for limit in LIMITS)
    return NemMember(
        id=member.id,
        import_limit_kw=None if drawn is None else drawn[slots],
        export_limit_kw=None if fed_in is None else fed_in[slots],
        base_kw=base_kw,
        bid=None if unbid.all() else _corners([bid or NO_BID for bid in bids]),
        assets=tuple(devices),
    )


def _solar(plant: Equipment, kw: Floats) -> dict[str, Any]:
    return {
        "id": plant.id,
        "kind": plant.kind,
        "available_kw": kw.clip(0),
        "curtailable": plant.can_be_curtailed,
    }


def _corners(bids: list[Bid]) -> tuple[BidCorner, ...]:
    """A bid with fewer points than the others repeats its last."""
    columns = ([bid[min(n, len(bid) - 1)] for bid in bids] for n in range(max(map(len, bids))))
    return tuple(
        BidCorner(price=np.array([p.price for p in points]), kw=np.array([p.kw for p in points]))
        for points in columns
    )


def _headroom_kw(member: Member, household_kw: Floats, expected: Mapping[str, Floats]) -> Floats:
    """Return what the connection's limit leaves for a car, beside all that is expected so far."""
    headroom_kw = (np.inf if member.import_limit_kw is None else member.import_limit_kw) - household_kw
    for asset in member.assets:
        if asset.is_weather_driven:
            headroom_kw = headroom_kw + expected[asset.id]
        elif not (asset.is_forecast or asset.is_buffer) and asset.id in expected:
            headroom_kw = headroom_kw - expected[asset.id]
    return headroom_kw.clip(0)


def _is_shown(planned_kw: Floats, shown_kw: Floats, now: int) -> bool:
    """Tell whether the connection's newest reading shows more than half of a car's charging."""
    recent = [slot for slot in range(max(now - RECENT_SLOTS, 0), now) if not np.isnan(shown_kw[slot])]
    return bool(recent and 0 < planned_kw[recent[-1]] < 2 * shown_kw[recent[-1]])


def _store_kw(planned: Floats, metered: Floats, now: int) -> Floats:
    """A car that failed to charge is not expected to feed in as much once its stay is over."""
    least_kw = np.fmin.reduce(metered[max(now - RECENT_SLOTS, 0) : now], initial=0.0)
    return corrected(planned, metered, now).clip(least_kw)
