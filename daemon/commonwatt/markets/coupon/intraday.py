"""Economic dispatch keeps the day's commitment and looks a few slots ahead: Hui et al. (2022), eq. 15-19.

Coupons and commitment stay as published, so no unit is started in place of one that trips.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from commonwatt.arrays import zero_filled
from commonwatt.assets.nowcast import latest_error
from commonwatt.assets.store.charge import soc_after
from commonwatt.by_id import NumberTable, stacked
from commonwatt.community.supply import by_role
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.coupon.baseline import forecast_net_kw, has_forecast
from commonwatt.markets.coupon.prices import CouponPlanned, by_bus, response_share
from commonwatt.markets.coupon.refit import refitted
from commonwatt.markets.coupon.supply import is_out, loaded, out_slots, plant_kw
from commonwatt.markets.coupon.window import CommittedSchedule, State, cut, window
from commonwatt.markets.market import Dispatch, Order
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan, RenewableOffer, Store
from commonwatt.optimisation.commitment.checker import check_dispatch
from commonwatt.optimisation.commitment.redispatch import Redispatch
from commonwatt.schema import Floats
from commonwatt.solver.outcome import Outcome, PlanFailed

# A plant within this fraction of its set-point is taken to be held there.
HELD = 0.02


class EconomicDispatcher:
    def __init__(self, planned: CouponPlanned, lookahead_slots: int) -> None:
        self._planned, self._lookahead, self._solver = planned, lookahead_slots, Redispatch()
        on = {name: np.array(states) for name, states in planned.plan.on.items()}
        self._schedule = CommittedSchedule(on, planned.plan.storage_kw)

    def __call__(self, outlook: Outlook) -> Dispatch:
        outlook = replace(outlook, elapsed=min(outlook.elapsed, self._planned.case.slots - 1))
        facts, slot = outlook.facts, outlook.elapsed
        net_kw = self._net_kw(outlook)
        day = _expected(refitted(self._planned.case, facts), outlook, net_kw)
        case = window(day, self._schedule, _state(day, facts, slot), slot, self._lookahead)
        plan = self._solve(case, slot)
        notes = [f"{name} is out of service." for name in sorted(facts.out) if is_out(facts, name)[slot]]
        listed = {plant.id for plant in facts.supply}
        return Dispatch(
            outcome=Outcome(
                status=plan.status,
                objective=plan.objective,
                shortfalls=tuple(s.model_copy(update={"slot": slot + s.slot}) for s in plan.shortfalls),
                notes=(*notes, *plan.notes),
            ),
            orders={name: order for name, order in _orders(case, plan).items() if name in listed},
            net_kw=NumberTable(facts.connections.ids, net_kw[:, slot].round(6)),
            grid_kw=float(plan.grid_kw[0]),
            more_figures={
                "net_demand_kw": float(case.need_kw[0]),
                "generation_kw": float(sum(kw[0] for kw in plan.generation_kw.values())),
                "curtailed_kw": float(plan.curtailed_kw[0]),
                "imbalance_kw": float(plan.imbalance_kw[0]),
                "marginal_price": float(plan.marginal_price[0]),
            },
            bus_prices={bus: float(p[0]) for bus, p in plan.network.marginal_price.items()}
            if plan.network
            else {},
        )

    def _solve(self, case: CommitmentCase, slot: int) -> CommitmentPlan:
        try:
            plan = self._solver.solve(case, self._schedule.on_from(slot))
        except Exception as error:  # Whatever went wrong in the solver, the slot needs its orders.
            self._solver, note = Redispatch(), f"The day's plan is followed, as dispatch failed: {error}"
            planned = _within_ratings(cut(self._planned.plan, slice(slot, None)), case)
            return planned.model_copy(update={"status": "degraded", "shortfalls": (), "notes": (note,)})
        try:
            check_dispatch(case, plan)
        except PlanFailed as fault:  # As when a unit is too far from a stop to reach it: there is no better.
            return plan.model_copy(update={"status": "degraded", "notes": (*plan.notes, str(fault))})
        return plan

    def _net_kw(self, outlook: Outlook) -> Floats:
        """Return each member's planned power, moved by any newer forecast and then by their latest error."""
        facts, parts, slots = outlook.facts, self._planned.case.member_parts, self._planned.case.slots
        forecast, ids = forecast_net_kw(outlook), facts.connections.ids
        baseline = stacked(parts.baseline_kw, ids, slots)
        news = np.where(has_forecast(facts), forecast - stacked(parts.forecast_kw, ids, slots), 0.0)
        has_joined_since = np.isnan(baseline)
        net = np.where(has_joined_since, forecast, baseline - stacked(parts.feed_in_kw, ids, slots) + news)
        drawn = np.where((news == 0) & ~has_joined_since, baseline, net.clip(0))
        buses = [member.bus for member in facts.members]
        expected = net + drawn * by_bus(buses, partial(response_share, self._planned), slots)
        return expected + latest_error(expected, facts.connections.net_kw, outlook.elapsed)[0]


def _expected(case: CommitmentCase, outlook: Outlook, net_kw: Floats) -> CommitmentCase:
    """Return the day as it now looks. The coupons are published, so demand has done all its answering."""
    facts, network = outlook.facts, outlook.facts.community.network
    drawn, fed_in = net_kw.clip(0), (-net_kw).clip(0)
    parts = zip((member.bus for member in facts.members), drawn, fed_in, strict=True)
    news: dict[str, Any] = {
        "baseline_kw": drawn.sum(axis=0),
        "feed_in_kw": fed_in.sum(axis=0),
        "max_response": np.array(0.0),
        "renewables": tuple(
            plant.model_copy(update={"available_kw": _available_kw(outlook, plant)})
            for plant in case.renewables
        ),
        "network": network and loaded(network, parts, facts, outlook.elapsed),
    }
    return case.model_copy(update=news)


def _state(case: CommitmentCase, facts: Facts, slot: int) -> State:
    """Plant that has left the configuration since the plan was made is out for the day."""
    listed = {plant.id for plant in facts.supply}
    names = [unit.id for unit in case.generators] + [store.id for store in case.storage]
    out = {name: out_slots(facts, name, slot) if name in listed else case.slots for name in names}
    last = {u.id: -plant_kw(facts, u.id)[slot - 1] for u in case.generators if slot and u.id in listed}
    if not slot:
        last = {unit.id: unit.initial_kw for unit in case.generators if unit.initial_kw is not None}
    soc = {store.id: _soc(facts, store, slot) for store in case.storage if store.id in facts.soc}
    return State({name: kw for name, kw in last.items() if not np.isnan(kw)}, soc, out)


def _within_ratings(plan: CommitmentPlan, case: CommitmentCase) -> CommitmentPlan:
    """Return the day's plan with no plant beyond its rating, which may have been lowered since."""
    made, stored = dict(plan.generation_kw), dict(plan.storage_kw)
    for unit in case.generators:
        made[unit.id] = np.where(made[unit.id] > 0, made[unit.id].clip(unit.min_kw, unit.max_kw), 0.0)
    for store in (store for store in case.storage if store.id in stored):
        stored[store.id] = stored[store.id].clip(-store.discharge_kw, store.charge_kw)
    return plan.model_copy(update={"generation_kw": made, "storage_kw": stored})


def _available_kw(outlook: Outlook, planned: RenewableOffer) -> Floats:
    """Unlike in a nowcast, the latest error does not fade: a window is only a few slots long."""
    facts = outlook.facts
    plant = next((each for each in by_role(facts.supply).renewables if each.id == planned.id), None)
    if plant is None:
        return np.zeros(facts.day.slots)  # It has left the configuration since the plan was made.
    forecast, produced, out = (
        outlook.forecast_kw[plant.id],
        -facts.energy.kw(plant.id),
        is_out(facts, plant.id),
    )
    if plant.curtailable and plant.id in facts.orders:
        # A plant held at its set-point shows only that at least so much was there.
        ordered = -facts.orders[plant.id].power_kw
        is_held = np.abs(produced - ordered) <= HELD * ordered + 1e-6
        produced = np.where(is_held, np.maximum(produced, forecast), produced)
    error, _ = latest_error(forecast, np.where(out, np.nan, produced), outlook.elapsed)
    expected = (forecast + error).clip(0, np.maximum(plant.peak_kw or np.inf, forecast))
    is_dark = (forecast <= 0) & plant.follows_sun  # The last sun of the evening does not carry on.
    return np.where(out | is_dark, 0.0, expected)


def _soc(facts: Facts, store: Store, slot: int) -> float:
    drawn_kw = zero_filled(plant_kw(facts, store.id)[:slot])
    return soc_after(store, facts.soc[store.id][: slot + 1], drawn_kw, store.initial_soc)


def _orders(case: CommitmentCase, plan: CommitmentPlan) -> dict[str, Order]:
    drawn = {name: 0.0 - kw[0] for name, kw in plan.generation_kw.items()}
    drawn |= {name: kw[0] + 0.0 for name, kw in plan.storage_kw.items()}
    idle = {plant.id: 0.0 - case.whole(plant.available_kw)[0] for plant in case.renewables}
    return {
        name: Order(power_kw=kw, idle_kw=idle.get(name, 0.0), reference_kw=kw) for name, kw in drawn.items()
    }
