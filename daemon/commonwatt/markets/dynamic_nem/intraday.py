"""Each quarter-hour gets a binding price, and each member their best answer to it."""

from collections.abc import Iterator, Mapping

import numpy as np

from commonwatt.community.members import LIMITS
from commonwatt.forecasting.bounds import HEADING
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.dynamic_nem import planning
from commonwatt.markets.dynamic_nem.clearing import community_price
from commonwatt.markets.dynamic_nem.demand import Demand
from commonwatt.markets.dynamic_nem.live_day import case_of, expected_kw
from commonwatt.markets.dynamic_nem.settings import NemSettings
from commonwatt.markets.market import Dispatch, Order
from commonwatt.metering.facts import Facts
from commonwatt.schema import Floats
from commonwatt.solver.outcome import Outcome
from commonwatt.words import some_of

# A session that would have added less than this power is worth no note.
NOTABLE_KW = 1.0


def binding_price(settings: NemSettings, outlook: Outlook) -> float:
    """Return the price rounded as it is published, so that a member can work out the same bill."""
    return _price(settings, outlook, expected_kw(outlook, binding=True))


def dispatch(settings: NemSettings, outlook: Outlook) -> Dispatch:
    """The price stands, but the answers to it follow the newest readings and envelopes."""
    facts, now, usual_kw = outlook.facts, outlook.elapsed, expected_kw(outlook)
    case, fixed = case_of(settings, facts, usual_kw, slice(now, now + 1)), facts.fixed_prices.get(now)
    plan = planning.plan(case, None if fixed is None else np.array([fixed]))
    power = {name: float(kw[0]) for name, kw in plan.schedule.items()}
    idle = {name: float(usual_kw[name][now]) for name in power}
    idle |= {plant.id: -idle[plant.id] for plant in planning.plants(case)}
    for member in facts.members:
        if member.id in plan.bid_kw:
            power[member.id] = float(plan.bid_kw[member.id][0])
            for load in (asset for asset in member.assets if asset.is_demand):
                idle[member.id] += idle[load.id]
                del power[load.id]
        power[member.id] += min(float(usual_kw[member.id][now]), 0.0)
    shortfalls = tuple(each.model_copy(update={"slot": now}) for each in plan.shortfalls)
    return Dispatch(
        outcome=Outcome(
            status=plan.status,
            objective=plan.objective,
            shortfalls=shortfalls,
            notes=(*_stale(facts, now), *_about_sessions(settings, outlook, usual_kw)),
        ),
        orders={name: _order(kw, idle[name]) for name, kw in power.items()},
        net_kw={member: float(kw[0]) for member, kw in plan.net_kw.items()},
        grid_kw=float(plan.grid_kw[0]),
        more_figures={name: float(series[0]) for name, series in planning.series_of(case, plan).items()}
        | {"marginal_price": float(plan.price[0])},
    )


def _price(settings: NemSettings, outlook: Outlook, kw: Mapping[str, Floats]) -> float:
    slot = slice(outlook.elapsed, outlook.elapsed + 1)
    price = community_price(Demand.of(case_of(settings, outlook.facts, kw, slot)))
    return round(float(price[0]), 6) + 0.0


def _about_sessions(settings: NemSettings, outlook: Outlook, usual_kw: Mapping[str, Floats]) -> Iterator[str]:
    """Name the sessions that were left out of the price, if they would have moved it."""
    facts, now = outlook.facts, outlook.elapsed
    senders = {
        car.id: member.id
        for member in facts.members
        for car in member.assets
        for stay in facts.stays.get(car.id, ())
        if stay.reported and stay.arrival_slot <= now < stay.departure_slot
    }
    counted_kw = expected_kw(outlook, binding=True) if senders else {}
    cars = [car for car in senders if usual_kw[car][now] > counted_kw[car][now] + NOTABLE_KW]
    if cars and _price(settings, outlook, usual_kw) != _price(settings, outlook, counted_kw):
        yield (
            f"{HEADING}{some_of(sorted({senders[car] for car in cars}))} sent a session for {some_of(cars)}. "
            "The binding price counts on it only while the connection meter shows the car charging."
        )


def _order(power_kw: float, idle_kw: float) -> Order:
    power_kw = round(power_kw, 9) + 0.0
    return Order(power_kw=power_kw, idle_kw=round(idle_kw, 9) + 0.0, reference_kw=power_kw)


def _stale(facts: Facts, now: int) -> Iterator[str]:
    sent = (each for limit in LIMITS for each in facts.envelopes.get(limit, {}).items())
    if names := sorted({name for name, kw in sent if np.isnan(kw[now]) and not np.isnan(kw[:now]).all()}):
        yield f"The envelope has run out, so the configured limits hold: {some_of(names)}."
