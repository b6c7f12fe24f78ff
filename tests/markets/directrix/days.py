"""Days of the sharing and directrix markets, and members who do as they are told."""

from datetime import date

import numpy as np

from commonwatt.assets.state import Orders
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.directrix import DirectrixMarket, SharingMarket
from commonwatt.markets.market import MarketDay, Planned
from commonwatt.solver.outcome import Limits
from tests.builders import facts

TODAY = date(2025, 6, 4)
SHARING = SharingMarket()
FLAT = DirectrixMarket(directrix=[1] * 24)
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
BATTERY = {"kind": "battery", "capacity_kwh": 8, "charge_kw": 4, "discharge_kw": 4, **LOSSLESS}
CAR = {"kind": "ev", "capacity_kwh": 40, "charge_kw": 8, **LOSSLESS}


def between(first_hour, end_hour, kw, otherwise=0.0):
    hour = np.arange(96) / 4
    return np.where((first_hour <= hour) & (hour < end_hour), kw, otherwise) * 1.0


def told(kw, idle_kw=0.0, reference_kw=None):
    """Without `reference_kw`, no part of the order is for a programme's sake."""
    series = kw, idle_kw, kw if reference_kw is None else reference_kw
    return Orders(*(np.zeros(96) + each for each in series))


def outlook(people, forecast=None, elapsed=0, on=TODAY, costs=(), **known):
    """Members are forecast at 1 kW, and all else at nothing, unless `forecast` says otherwise."""
    day = facts(people, on, **known)
    usual = dict.fromkeys(people.by_id, 0.0) | {member.id: 1.0 for member in people.members}
    whole = {name: np.zeros(day.day.slots) + kw for name, kw in (usual | (forecast or {})).items()}
    return Outlook(day, elapsed, whole, costs)


def planned(rules, view):
    """Through JSON, as the ledger holds it."""
    case = rules.case_type.model_validate(rules.case_for(view).model_dump(mode="json"))
    return Planned(case, rules.plan_type.model_validate(rules.plan(case, Limits()).model_dump(mode="json")))


def live(rules, people, forecast=None, actual=None, on=TODAY, obedience=None, costs=(), **known):
    """A whole day, metered slot by slot. Returns it with its dispatches.

    `actual` is what differs from the forecast, and `obedience` the part of each order that an asset follows.
    """
    view = outlook(people, forecast, on=on, costs=costs, **known)
    plan, slots = planned(rules, view), view.facts.day.slots
    truth = outlook(people, view.forecast_kw | (actual or {}), on=on).forecast_kw
    dispatch, dispatches = rules.dispatcher(plan), []
    kw = {name: np.full(slots, np.nan) for name in people.by_id}
    orders = {a.id: Orders(*np.full((3, slots), np.nan)) for m in people.members for a in m.assets}
    for slot in range(slots):
        dispatches.append(
            dispatch(Outlook(facts(people, on, kw, orders=orders, **known), slot, view.forecast_kw, costs))
        )
        for member in people.members:
            for asset in member.assets:
                if (order := dispatches[-1].orders.get(asset.id)) is None:
                    kw[asset.id][slot] = 0.0
                    continue
                for name, value in order:
                    getattr(orders[asset.id], name)[slot] = value
                change = (order.power_kw - order.idle_kw) * (obedience or {}).get(asset.id, 1)
                kw[asset.id][slot] = _drawn_kw(asset, truth[asset.id][slot], change)
            kw[member.id][slot] = truth[member.id][slot] + sum(kw[a.id][slot] for a in member.assets)
    return MarketDay(facts(people, on, kw, orders=orders, **known), plan), dispatches


def _drawn_kw(asset, alone_kw, change_kw):
    if asset.is_weather_driven:
        return min(change_kw - alone_kw, 0)
    return max(alone_kw + change_kw, 0) if asset.is_demand else change_kw


def imbalance(account):
    return sum(sum(lines.values()) for lines in account.lines.values()) - sum(account.costs.values())
