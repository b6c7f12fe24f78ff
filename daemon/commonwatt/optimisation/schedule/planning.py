"""This module turns a community's case into a checked plan."""

import math
from typing import Any

from commonwatt.optimisation.schedule.appraisal import COMMUNITY, NEGLIGIBLE, Schedule
from commonwatt.optimisation.schedule.case import CommunityCase, DirectrixCase, SchedulePlan
from commonwatt.optimisation.schedule.check import check_plan
from commonwatt.optimisation.schedule.demand_response import Programme
from commonwatt.optimisation.schedule.passive import passive_schedule
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Floats
from commonwatt.solver.outcome import (
    KEPT_BACK,
    NO_GAP,
    SMALLEST_OBJECTIVE,
    Limits,
    OutOfTime,
    Shortfall,
)
from commonwatt.solver.stopwatch import Deadline

NO_DIRECTRIX = "No directrix covers this day, so it is planned without the programme."
UNPROVEN_TRADE = (
    "Export pays more than import costs in some slots. The plan keeps its limits and is billed rightly, "
    "but another choice of when to buy and when to sell may be cheaper, by no more than the gap."
)


def solve(case: CommunityCase, limits: Limits) -> SchedulePlan:
    deadline = Deadline(limits.time_limit_seconds * (1 - KEPT_BACK))
    from commonwatt.optimisation.schedule.search import best_schedule  # Slow to import.

    day, programme = Portfolio.of(case), Programme.of(case)
    method = case.method if isinstance(case, DirectrixCase) else "global"
    try:
        answer, iterations = best_schedule(day, programme, method, limits.gap, deadline)
    except OutOfTime:
        found = _passive(case, "the time limit came first")
        bound = day.least_cost(programme.incentive_per_kwh if programme else 0.0)
    else:
        found = _described(case, answer.schedule, answer.price) | {"iterations": iterations}
        # Less this plan's penalties, the bound holds for every plan that keeps the limits as well.
        bound = answer.bound - answer.penalty
    objective = found["objective"]
    bound = min(bound, objective)
    gap = (objective - bound) / max(abs(objective), SMALLEST_OBJECTIVE)
    status = "degraded" if found["shortfalls"] else "optimal" if gap <= limits.gap + NO_GAP else "feasible"
    if status == "feasible" and (day.export_price > day.import_price).any():
        found["notes"] += (UNPROVEN_TRADE,)
    return _checked(case, **found, status=status, bound=bound, gap=gap)


def without_solver(case: CommunityCase, reason: str) -> SchedulePlan:
    return _checked(case, **_passive(case, reason), status="degraded")


def _passive(case: CommunityCase, reason: str) -> dict[str, Any]:
    schedule = passive_schedule(Portfolio.of(case))
    found = _described(case, schedule, schedule.portfolio.tariff(schedule.grid_kw))
    return found | {"notes": (*found["notes"], fallback_note(reason))}


def fallback_note(reason: str) -> str:
    return f"No schedule from the solver ({reason}), so assets only make for their targets."


def volume_shortfalls(programme: Programme, grid_kw: Floats) -> tuple[Shortfall, ...]:
    if programme.declared_kwh is None or math.isfinite(programme.keeping_per_kwh):
        return ()
    missed = round(abs(programme.score(grid_kw).volume_kwh - programme.declared_kwh), 6)
    if missed <= NEGLIGIBLE:
        return ()
    return (
        Shortfall(asset=COMMUNITY, slot=len(grid_kw) - 1, limit="declared_kwh", amount=missed, unit="kWh"),
    )


def _described(case: CommunityCase, schedule: Schedule, price: Floats) -> dict[str, Any]:
    programme = Programme.of(case)
    found: dict[str, Any] = {
        "objective": schedule.cost,
        "shortfalls": schedule.shortfalls,
        "notes": (NO_DIRECTRIX,) if isinstance(case, DirectrixCase) and not programme else (),
        "schedule": dict(zip(schedule.portfolio.asset_ids, schedule.power_kw + 0.0, strict=True)),
        "grid_kw": schedule.grid_kw + 0.0,
        "marginal_price": price.round(6) + 0.0,
        "grid_bill": schedule.grid_bill,
    }
    if programme is None:
        return found
    score = programme.score(schedule.grid_kw)
    return found | {
        "objective": schedule.cost - score.revenue,
        "shortfalls": schedule.shortfalls + volume_shortfalls(programme, schedule.grid_kw),
        "revenue": score.revenue,
        "similarity": score.similarity,
        "declared_kwh": programme.declared_kwh or (score.volume_kwh if math.isfinite(score.u) else 0.0),
    }


def _checked(case: CommunityCase, **found: Any) -> SchedulePlan:
    plan = SchedulePlan(**found)
    check_plan(case, plan)
    return plan
