"""The checker holds a schedule against its case, asset by asset. It shares no code with the model."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from commonwatt.assets.check import TOLERANCE, ScheduleAudit
from commonwatt.assets.registry import KINDS
from commonwatt.optimisation.schedule.case import CommunityCase, DirectrixCase, SchedulePlan
from commonwatt.schema import Floats
from commonwatt.solver.outcome import PlanFailed, Shortfall

__all__ = ["TOLERANCE", "check_plan", "check_schedule"]


def check_plan(case: CommunityCase, plan: SchedulePlan) -> None:
    """Check that the schedule can be followed, and that the plan's figures are the schedule's."""
    grid_kw, cost = check_schedule(case, plan.schedule, plan.shortfalls)
    if plan.shortfalls and plan.status != "degraded":
        raise PlanFailed("the plan misses a limit and is not marked degraded")
    if plan.grid_kw.shape != grid_kw.shape or abs(plan.grid_kw - grid_kw).max() > TOLERANCE:
        raise PlanFailed("grid_kw is not the sum of the members' power")
    if isinstance(case, DirectrixCase):
        cost -= _revenue(case, plan, case.hours * grid_kw)
    if plan.objective is None or not math.isclose(plan.objective, cost, rel_tol=1e-6, abs_tol=1e-6):
        raise PlanFailed(f"the objective is given as {plan.objective}, but the schedule costs {cost}")
    if plan.bound is not None and plan.bound > plan.objective:
        raise PlanFailed("the bound is above the objective")


def _revenue(case: DirectrixCase, plan: SchedulePlan, energy_kwh: Floats) -> float:
    """Return the revenue by Liu et al. (2025), eq. 2-5, as printed."""
    if case.directrix is None:
        return 0.0
    volume, similarity = float(energy_kwh.sum()), 0.0
    if case.declared_kwh is not None:
        declared = sum(miss.amount for miss in plan.shortfalls if miss.limit == "declared_kwh")
        if abs(volume - case.declared_kwh) > declared + TOLERANCE:
            raise PlanFailed(f"the net import is {volume:.6g} kWh, and not declared_kwh")
    if volume > 1e-6:
        wanted = case.directrix + np.zeros(case.slots)
        step = (case.scoring_minutes or case.slot_minutes) // case.slot_minutes
        off = np.add.reduceat(energy_kwh / volume - wanted / wanted.sum(), np.arange(0, case.slots, step))
        similarity = math.exp(-abs(off).mean() / case.gamma)
    if plan.similarity is None or abs(plan.similarity - similarity) > 1e-6:
        raise PlanFailed(f"the similarity is given as {plan.similarity}, but it is {similarity}")
    return case.incentive_per_kwh * volume * similarity


def check_schedule(
    case: CommunityCase, schedule: Mapping[str, Floats], declared: Iterable[Shortfall]
) -> tuple[Floats, float]:
    """Return the power at the grid, and the cost: grid bill, fees, peak charges, discomfort and wear.

    Raises `PlanFailed` for what no asset can do, and for a missed limit that the plan does not declare.
    """
    if schedule.keys() != {asset.id for asset in case.assets}:
        raise PlanFailed("the schedule does not list the assets of the case")
    now = case.elapsed_slots
    audit = ScheduleAudit(case.slots, case.hours, now, declared)
    grid, apart, cost = np.zeros(case.slots), np.zeros(case.slots), 0.0
    for member in case.members:
        net = np.zeros(case.slots) + member.base_kw
        for asset in member.assets:
            kw = schedule[asset.id]
            if kw.shape != (case.slots,) or not np.isfinite(kw).all():
                raise PlanFailed(f"{asset.id} does not have one finite power for each slot")
            cost += KINDS[asset.kind].check(asset, kw, audit)
            net += kw
        if member.import_limit_kw is not None:
            audit.require(member.id, "import_limit_kw", net[now:] - member.import_limit_kw, now)
        if member.export_limit_kw is not None:
            audit.require(member.id, "export_limit_kw", -net[now:] - member.export_limit_kw, now)
        if member.assets and (fees := case.member_fees):
            paid = fees.import_per_kwh * np.maximum(net, 0) + fees.export_per_kwh * np.maximum(-net, 0)
            cost += case.hours * float(paid.sum())
        grid += net
        apart += case.import_price * np.maximum(net, 0) + case.export_price * np.minimum(net, 0)
    if case.import_limit_kw is not None:
        audit.require("community", "import_limit_kw", grid[now:] - case.import_limit_kw, now)
    if case.export_limit_kw is not None:
        audit.require("community", "export_limit_kw", -grid[now:] - case.export_limit_kw, now)
    for charge in case.peak_charges:
        flow = np.where(charge.charged, grid if charge.direction == "import" else -grid, 0)
        cost += charge.per_kw * max(float(flow.max()) - charge.reached_kw, 0.0)
    bill = case.import_price * np.maximum(grid, 0) + case.export_price * np.minimum(grid, 0)
    return grid, cost + case.hours * float((bill if case.netting else apart).sum())
