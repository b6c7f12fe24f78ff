"""Prices and schedules are checked against their case by code that the model of the game does not share.

A community's best response is worked out afresh by the scheduler of the sharing market, which knows nothing
of the game's optimality conditions, and never charges and discharges a battery at once.
"""

import math

import numpy as np

from commonwatt.optimisation.pricing.case import SharedStorageCase, SharedStoragePlan
from commonwatt.optimisation.schedule import planning
from commonwatt.optimisation.schedule.case import SchedulePlan
from commonwatt.optimisation.schedule.check import TOLERANCE, check_schedule
from commonwatt.schema import Floats
from commonwatt.solver.outcome import Limits, PlanFailed
from commonwatt.solver.stopwatch import Deadline

PRICE_TOLERANCE = 1e-7
# A gain counts from a fifth of a cent or, where sums are large, from the part that a solver can tell apart.
LEAST_GAIN, RELATIVE_TOLERANCE = 0.002, 1e-6
# No plan can go out without these solves, so each has this long even when the time is up.
LEAST_SECONDS = 1.0


class WouldDeviate(PlanFailed):
    """A community has a better schedule than the one it is given."""


def best_responses(
    case: SharedStorageCase, buy: Floats, sell: Floats, deadline: Deadline
) -> dict[str, SchedulePlan]:
    found = {}
    for left, name in zip(range(len(case.communities), 0, -1), case.communities, strict=True):
        seconds = min(max(deadline.seconds_left / left, LEAST_SECONDS), 1e9)
        limits = Limits(gap=1e-4, time_limit_seconds=seconds)
        found[name] = planning.solve(case.on_its_own(name, buy, sell), limits)
    return found


def is_more(cost: float, than: float) -> bool:
    return cost > than + max(LEAST_GAIN, RELATIVE_TOLERANCE * abs(than))


def check_plan(case: SharedStorageCase, plan: SharedStoragePlan, best: dict[str, SchedulePlan]) -> None:
    """Raise `PlanFailed` unless the plan is sound. `best` has the best responses to its prices."""
    _check_prices(case, plan.buy_price, plan.sell_price)
    check_figures(case, plan)
    for name, rows in case.communities.items():
        cost, least = plan.cost[name], best[name].objective or 0.0
        members = [case.members[row] for row in rows]
        limited = any(m.import_limit_kw is not None or m.export_limit_kw is not None for m in members)
        # Behind a limit that cannot be kept, a cheaper schedule may only be another way to break it.
        if is_more(cost, least) and not (limited and best[name].shortfalls):
            raise WouldDeviate(f"{name} would gain {cost - least:.4g} by leaving its schedule")
        if is_more(cost, plan.cost_alone[name]) and plan.status != "degraded":
            raise PlanFailed(f"{name} is worse off than alone, and the plan is not marked degraded")


def check_figures(case: SharedStorageCase, plan: SharedStoragePlan) -> None:
    """Check that the schedule can be followed, and that the plan's figures are the schedule's."""
    grid_kw, _ = check_schedule(case, plan.schedule, plan.shortfalls)
    if plan.shortfalls and plan.status != "degraded":
        raise PlanFailed("the plan misses a limit and is not marked degraded")
    if abs(plan.grid_kw - grid_kw).max() > TOLERANCE:
        raise PlanFailed("grid_kw is not the sum of the communities' power")
    profit = -_bill(case, grid_kw, case.import_price, case.export_price)
    for name in case.communities:
        own = case.on_its_own(name, plan.buy_price, plan.sell_price)
        net_kw, cost = check_schedule(own, {a.id: plan.schedule[a.id] for a in own.assets}, plan.shortfalls)
        if abs(plan.exchange_kw[name] - net_kw).max() > TOLERANCE or not _agree(plan.cost[name], cost):
            raise PlanFailed(f"the exchange or the cost given for {name} is not that of its schedule")
        profit += _bill(case, net_kw, plan.buy_price, plan.sell_price)
    if plan.objective is None or not (_agree(plan.profit, profit) and _agree(-plan.objective, profit)):
        raise PlanFailed(f"the profit is given as {plan.profit}, but the schedules make it {profit}")
    if plan.bound is not None and plan.bound > plan.objective:
        raise PlanFailed("the bound is above the objective")


def _check_prices(case: SharedStorageCase, buy: Floats, sell: Floats) -> None:
    for limit, excess in (
        ("min_price", case.min_price - buy),
        ("max_price", buy - case.max_price),
        ("max_mean_price", buy.mean(keepdims=True) - case.max_mean_price),
        ("export_price", case.export_price - sell),
        ("min_spread", sell + case.min_spread - buy),
    ):
        if excess.max() > PRICE_TOLERANCE:
            raise PlanFailed(f"the prices break {limit} by {excess.max():.4g} in slot {excess.argmax()}")


def _bill(case: SharedStorageCase, kw: Floats, buy: Floats, sell: Floats) -> float:
    return case.hours * float((buy * np.maximum(kw, 0) + sell * np.minimum(kw, 0)).sum())


def _agree(given: float, found: float) -> bool:
    return math.isclose(given, found, rel_tol=1e-6, abs_tol=1e-6)
