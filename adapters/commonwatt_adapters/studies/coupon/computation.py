"""The coupon study simulates the same days under a flat tariff, coupons and real-time prices.

Each day is planned on its forecasts, and dispatched slot by slot on what came. Members answer a price just as
the plan assumes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from commonwatt.community.network import ONE_ZONE
from commonwatt.executor import Executor
from commonwatt.markets.coupon.billing import operating_cost
from commonwatt.markets.coupon.prices import CouponPlanned, response_share, zone_plan
from commonwatt.markets.coupon.supply import left_by
from commonwatt.markets.coupon.window import CommittedSchedule, State, soc_having_drawn, window
from commonwatt.markets.market import Planned
from commonwatt.optimisation.commitment import planning
from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.optimisation.commitment.redispatch import Redispatch
from commonwatt.schema import Floats
from commonwatt.solver.outcome import Limits
from commonwatt.tariffs.netting import net_bills

CouponScheme = Literal["flat", "coupons", "real_time"]
SCHEMES: tuple[CouponScheme, ...] = get_args(CouponScheme)


class StudyDay(NamedTuple):
    forecast: CommitmentCase
    """The day-ahead case, whose slots may be longer than those of `actual`."""
    actual: CommitmentCase
    feed_in_price: Floats


@dataclass(frozen=True)
class SchemeDay:
    """This is how a day went under one scheme. Series have a value for each slot of its `actual` case."""

    day: StudyDay
    demand_kw: dict[str, Floats]
    """The demand of each zone."""
    coupons: dict[str, Floats]
    """The coupons of each zone; under real-time prices, its change of price in points."""
    generation_kw: dict[str, Floats]
    imbalance_kw: Floats
    marginal_price: Floats
    supply_cost: float
    """The cost of the thermal units and the grid."""
    plan_gap: float | None
    """The optimality gap of the plan, or None for a fallback."""
    units: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The keys of each generator that say how the day leaves it."""
    soc: Mapping[str, float] = field(default_factory=dict)


def simulate(
    days: Sequence[StudyDay], limits: Limits, lookahead: int, executor: Executor
) -> Iterator[dict[CouponScheme, SchemeDay]]:
    """Yield the days in order, since each begins where the one before left its plant."""
    before: dict[CouponScheme, SchemeDay] = {}
    for day in days:
        tasks = [(scheme, before.get(scheme)) for scheme in SCHEMES]
        before = dict(
            zip(SCHEMES, executor(partial(_simulate_day, day, limits, lookahead), tasks), strict=True)
        )
        yield before


def _simulate_day(
    day: StudyDay, limits: Limits, lookahead: int, task: tuple[CouponScheme, SchemeDay | None]
) -> SchemeDay:
    scheme, before = task
    units = tuple(u.model_copy(update=before.units[u.id]) if before else u for u in day.forecast.generators)
    no_response = {"max_response": np.array(0.0)} if scheme == "flat" else {}
    case = day.forecast.model_copy(update={"generators": units, **no_response})
    planned, substeps = Planned(case, planning.solve(case, limits)), day.actual.slots // case.slots
    schedule = CommittedSchedule(
        {name: np.repeat(on, substeps) for name, on in planned.plan.on.items()},
        {name: np.repeat(kw, substeps) for name, kw in planned.plan.storage_kw.items()},
    )
    actual = day.actual.model_copy(update={"generators": units})
    if scheme != "real_time":
        actual = _with_response(actual, planned, substeps)
    state = State(
        {u.id: u.initial_kw for u in units if u.initial_kw is not None}, before.soc if before else {}
    )
    slots, state = _dispatch_day(actual, schedule, state, lookahead)

    def first(plans: Any, name: str) -> Floats:
        return np.array([getattr(plan, name)[0] for plan in plans])

    demand_kw, coupons = {}, {}
    for zone, bus in _a_bus_of_each_zone(actual).items():
        zoned = [zone_plan(each, bus) for each in slots]
        demand_kw[zone] = first(zoned, "demand_kw")
        published = np.repeat(zone_plan(planned, bus).coupons, substeps)
        coupons[zone] = first(zoned, "coupons") if scheme == "real_time" else published
    plans = [each.plan for each in slots]
    generation_kw = {
        name: np.array([plan.generation_kw[name][0] for plan in plans]) for name in plans[0].generation_kw
    }
    return SchemeDay(
        day=day,
        demand_kw=demand_kw,
        coupons=coupons,
        generation_kw=generation_kw,
        imbalance_kw=first(plans, "imbalance_kw"),
        marginal_price=first(plans, "marginal_price"),
        supply_cost=_supply_cost(actual, schedule, generation_kw, first(plans, "grid_kw")),
        plan_gap=planned.plan.gap,
        units={unit.id: _final_state(planned, unit.id, state) for unit in units},
        soc=state.soc,
    )


def _a_bus_of_each_zone(case: CommitmentCase) -> dict[str, str | None]:
    return {bus.zone: bus.id for bus in case.network.buses} if case.network else {ONE_ZONE: None}


def _with_response(actual: CommitmentCase, planned: CouponPlanned, substeps: int) -> CommitmentCase:
    """Return the case with each zone's demand fixed at the response that its coupons asked for."""
    network, baseline_kw, no_response = actual.network, actual.whole(actual.baseline_kw), np.array(0.0)
    factor = {
        z: 1 + np.repeat(response_share(planned, b), substeps) for z, b in _a_bus_of_each_zone(actual).items()
    }
    if network is None:
        return actual.model_copy(
            update={"baseline_kw": baseline_kw * factor[ONE_ZONE], "max_response": no_response}
        )
    buses = tuple(
        b.model_copy(update={"demand_share": b.demand_share * factor[b.zone]}) for b in network.buses
    )
    was, now = (actual.whole(sum(bus.demand_share for bus in some)) for some in (network.buses, buses))
    moved = {"network": network.model_copy(update={"buses": buses}), "max_response": no_response}
    return actual.model_copy(update={"baseline_kw": baseline_kw * now / np.where(was > 0, was, 1.0), **moved})


def _dispatch_day(
    actual: CommitmentCase, schedule: CommittedSchedule, state: State, lookahead: int
) -> tuple[list[Planned[CommitmentCase, CommitmentPlan]], State]:
    solver, slots = Redispatch(), []
    for slot in range(actual.slots):
        case = window(actual, schedule, state, slot, lookahead)
        plan = solver.solve(case, schedule.on_from(slot))
        slots.append(Planned(case, plan))
        state = replace(
            state,
            output_kw={unit.id: float(plan.generation_kw[unit.id][0]) for unit in case.generators},
            soc={
                s.id: soc_having_drawn(s, s.initial_soc, case.hours * plan.storage_kw[s.id][:1])
                for s in case.storage
            },
        )
    return slots, state


def _supply_cost(
    case: CommitmentCase, schedule: CommittedSchedule, generation_kw: Mapping[str, Floats], grid_kw: Floats
) -> float:
    cost = 0.0
    for unit in case.generators:
        hours_off = 0.0 if unit.initially_on else unit.hours_in_state or np.inf
        cost += operating_cost(unit, schedule.on[unit.id], generation_kw[unit.id], case.hours, hours_off)
    if case.grid:
        cost += case.hours * float(net_bills(grid_kw, case.grid.import_price, case.grid.export_price).sum())
    return cost


def _final_state(planned: CouponPlanned, name: str, state: State) -> dict[str, Any]:
    keys = left_by(planned, name)
    return keys | {"initial_kw": state.output_kw[name] if keys["initially_on"] else None}
