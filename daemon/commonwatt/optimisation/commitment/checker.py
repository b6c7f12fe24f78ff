"""Checks a plan against its case, from the definitions alone. It shares no code with the model."""

from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan, Generator
from commonwatt.optimisation.outcome import PlanFailed
from commonwatt.schema import Floats

TOLERANCE = 1e-7


def check_plan(case: CommitmentCase, plan: CommitmentPlan) -> None:
    """Raise `PlanFailed` at the first limit that the plan breaks, or number that it misstates."""
    _check_shape(case, plan)
    supplied = sum(plan.generation_kw.values(), plan.grid_kw + case.feed_in_kw)
    powers = [plan.demand_kw, plan.grid_kw, case.feed_in_kw, *plan.generation_kw.values()]
    slack_kw = TOLERANCE * max(1.0, *(float(np.abs(kw).max()) for kw in powers))
    _require(np.abs(supplied + plan.imbalance_kw - plan.demand_kw) <= slack_kw, "supply is not demand")

    costs = [
        _demand(case, plan, slack_kw),
        _renewables(case, plan, slack_kw),
        _grid(case, plan, slack_kw),
        _imbalance(case, plan, slack_kw),
        *(_generator(case, unit, plan, slack_kw) for unit in case.generators),
    ]
    slack = TOLERANCE * max(1.0, sum(map(abs, costs)))
    if plan.objective is None or abs(plan.objective - sum(costs)) > slack:
        raise PlanFailed(f"the plan states a cost of {plan.objective}, but costs {sum(costs)}")
    _require(plan.bound is None or plan.bound <= plan.objective + slack, "the bound is above the cost")


def _require(holds: ArrayLike, fault: str) -> None:
    if not np.all(holds):
        where = f" in slot {np.argmin(holds)}" if np.ndim(holds) else ""
        raise PlanFailed(f"the plan was refused: {fault}{where}")


def _within(kw: Floats, least: Floats | float, most: Floats | float, slack_kw: float, name: str) -> None:
    _require(kw >= least - slack_kw, f"{name} is below its least power")
    _require(kw <= most + slack_kw, f"{name} is above its greatest power")


def _check_shape(case: CommitmentCase, plan: CommitmentPlan) -> None:
    units = {unit.id for unit in case.generators}
    plants = units | {plant.id for plant in case.renewables}
    _require(set(plan.on) == units and set(plan.generation_kw) == plants, "its plants are not the case's")
    series = {name: value for name, value in plan if isinstance(value, np.ndarray)}
    states = [(name, np.array(on)) for name, on in plan.on.items()]
    for name, values in [*series.items(), *plan.generation_kw.items(), *states]:
        _require(np.shape(values) == (case.slots,), f"{name} does not have a value for each slot")
        _require(np.isfinite(values), f"{name} is not a number")


def _demand(case: CommitmentCase, plan: CommitmentPlan, slack_kw: float) -> float:
    baseline, room = case.baseline_kw, case.max_response * case.baseline_kw
    _within(plan.demand_kw, baseline - room, baseline + room, slack_kw, "demand")
    change, discount = plan.demand_kw - baseline, plan.coupons * case.coupon_value
    _require(np.isclose(discount, -case.slope * change, TOLERANCE), "the coupon is off the demand curve")
    _require(np.isclose(plan.equivalent_price + discount, case.retail_price), "price and coupon disagree")
    utility = (case.retail_price - case.fees) * change + case.slope / 2 * change**2
    return -case.hours * float(utility.sum())


def _renewables(case: CommitmentCase, plan: CommitmentPlan, slack_kw: float) -> float:
    cost, curtailed = 0.0, np.zeros(case.slots)
    for plant in case.renewables:
        kw = plan.generation_kw[plant.id]
        _within(kw, 0.0 if plant.curtailable else plant.available_kw, plant.available_kw, slack_kw, plant.id)
        curtailed += plant.available_kw - kw
        cost += case.hours * plant.curtailment_cost_per_kwh * float((plant.available_kw - kw).sum())
    _require(np.abs(curtailed - plan.curtailed_kw) <= slack_kw, "curtailment is misstated")
    _require(abs(curtailed.sum() - plan.curtailed_kwh / case.hours) <= slack_kw, "curtailed_kwh is misstated")
    return cost


def _grid(case: CommitmentCase, plan: CommitmentPlan, slack_kw: float) -> float:
    grid, kw = case.grid, plan.grid_kw
    if grid is None:
        _require(kw == 0, "an island trades with the grid")
        return 0.0
    most_in, most_out = (np.inf if v is None else v for v in (grid.import_limit_kw, grid.export_limit_kw))
    _within(kw, -most_out, most_in, slack_kw, "the grid connection")
    price = np.where(kw > 0, grid.import_price, np.minimum(grid.import_price, grid.export_price))
    return case.hours * float(price @ kw)


def _imbalance(case: CommitmentCase, plan: CommitmentPlan, slack_kw: float) -> float:
    named = np.zeros(case.slots)
    for shortfall in plan.shortfalls:
        named[shortfall.slot] += shortfall.amount if shortfall.limit == "supply" else -shortfall.amount
    _require(np.abs(named - plan.imbalance_kw) <= slack_kw, "an imbalance is not named as a shortfall")
    _require(plan.status == "degraded" or not plan.shortfalls, "it has shortfalls and is not marked degraded")
    return case.hours * plan.penalty_per_kwh * float(np.abs(plan.imbalance_kw).sum())


def _generator(case: CommitmentCase, unit: Generator, plan: CommitmentPlan, slack_kw: float) -> float:
    on, kw = np.array(plan.on[unit.id]), plan.generation_kw[unit.id]
    _within(kw, on * unit.min_kw, on * unit.max_kw, slack_kw, unit.id)
    _require(on[: case.elapsed_slots] == unit.initially_on, f"{unit.id} switches in the past")

    state, starts, slot = unit.initially_on, 0, 0
    hours = np.inf if unit.hours_in_state is None else unit.hours_in_state
    for running, spell in groupby(plan.on[unit.id]):
        if running != state:
            least = unit.min_up_hours if state else unit.min_down_hours
            verb = "starts" if running else "stops"
            _require(hours >= least - TOLERANCE, f"{unit.id} {verb} too soon in slot {slot}")
            state, hours, starts = running, 0.0, starts + running
        length = len(list(spell))
        hours, slot = hours + length * case.hours, slot + length

    hourly = unit.cost_per_hour * on + unit.cost_per_kwh * kw + unit.cost_per_kw2h * kw**2
    return starts * unit.startup_cost + case.hours * float(hourly.sum())
