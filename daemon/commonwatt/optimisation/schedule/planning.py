"""From a community's case to a checked plan."""

import math
from typing import Any

from commonwatt.optimisation.outcome import Limits, Shortfall
from commonwatt.optimisation.schedule.appraisal import NEGLIGIBLE, Schedule
from commonwatt.optimisation.schedule.case import CommunityCase, DirectrixCase, SchedulePlan
from commonwatt.optimisation.schedule.check import check_plan
from commonwatt.optimisation.schedule.passive import passive_schedule
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.optimisation.schedule.programme import Programme
from commonwatt.schema import Floats

NO_DIRECTRIX = "No directrix covers this day, so it is planned without the programme."

# An objective nearer to zero than this has its gap measured against this.
SMALLEST_OBJECTIVE = 0.01
# A gap this small is the solver's rounding.
NO_GAP = 1e-7


def solve(case: CommunityCase, limits: Limits) -> SchedulePlan:
    from commonwatt.optimisation.schedule.search import best_schedule  # Slow to import.

    method = case.method if isinstance(case, DirectrixCase) else "global"
    answer, iterations = best_schedule(Portfolio.of(case), Programme.of(case), method, limits)
    found = _described(case, answer.schedule, answer.price)
    objective = found["objective"]
    # Less this plan's penalties, the bound holds for every plan that keeps the limits as well.
    bound = min(answer.bound - answer.penalty, objective)
    gap = (objective - bound) / max(abs(objective), SMALLEST_OBJECTIVE)
    status = "degraded" if found["shortfalls"] else "optimal" if gap <= limits.gap + NO_GAP else "feasible"
    return _checked(case, **found, status=status, bound=bound, gap=gap, iterations=iterations)


def without_solver(case: CommunityCase, reason: str) -> SchedulePlan:
    schedule = passive_schedule(Portfolio.of(case))
    found = _described(case, schedule, schedule.portfolio.tariff(schedule.grid_kw))
    return _checked(case, **found | {"notes": (*found["notes"], fallback_note(reason))}, status="degraded")


def fallback_note(reason: str) -> str:
    return f"No schedule from the solver ({reason}), so assets only make for their targets."


def volume_shortfalls(programme: Programme, grid_kw: Floats) -> tuple[Shortfall, ...]:
    if programme.declared_kwh is None or math.isfinite(programme.keeping_per_kwh):
        return ()
    missed = round(abs(programme.score(grid_kw).volume_kwh - programme.declared_kwh), 6)
    if missed <= NEGLIGIBLE:
        return ()
    return (
        Shortfall(asset="community", slot=len(grid_kw) - 1, limit="declared_kwh", amount=missed, unit="kWh"),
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
