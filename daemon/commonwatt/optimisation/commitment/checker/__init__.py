"""A plan is checked against its case from the definitions alone, by code that the model does not share."""

import numpy as np

from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.optimisation.commitment.checker.audit import TOLERANCE, Audit, require
from commonwatt.optimisation.commitment.checker.demand import demand_cost
from commonwatt.optimisation.commitment.checker.network import check_network
from commonwatt.optimisation.commitment.checker.shape import check_shape
from commonwatt.optimisation.commitment.checker.shortfalls import penalties
from commonwatt.optimisation.commitment.checker.supply import grid_cost, renewables_cost, storage_cost
from commonwatt.optimisation.commitment.checker.units import running_cost
from commonwatt.optimisation.commitment.checker.up_down_times import startup_cost
from commonwatt.solver.outcome import PlanFailed


def check_plan(case: CommitmentCase, plan: CommitmentPlan) -> None:
    """Raise `PlanFailed` at the first limit that the plan breaks, or number that it misstates."""
    costs = _operating_costs(case, plan)
    starts = sum(startup_cost(case, unit, plan.on[unit.id]) for unit in case.generators)
    _check_objective(plan, [*costs, starts])


def check_dispatch(case: CommitmentCase, plan: CommitmentPlan) -> None:
    """Check a plan whose commitment was given, so that neither the commitment's rules nor its starts count.

    Those rules are the least times up and down, `must_run` and `elapsed_slots`. A tripped unit is still off.
    """
    _check_objective(plan, _operating_costs(case, plan))


def _operating_costs(case: CommitmentCase, plan: CommitmentPlan) -> list[float]:
    check_shape(case, plan)
    audit = Audit(case, plan)
    supplied = sum(plan.generation_kw.values(), plan.grid_kw + case.feed_in_kw + plan.imbalance_kw)
    require(audit.same(supplied, sum(plan.storage_kw.values(), plan.demand_kw)), "supply is not demand")
    parts = (demand_cost, renewables_cost, grid_cost, storage_cost, running_cost, penalties)
    costs = [part(audit) for part in parts]
    if case.network and plan.network:
        check_network(audit, case.network, plan.network)
    return costs


def _check_objective(plan: CommitmentPlan, costs: list[float]) -> None:
    tolerance = TOLERANCE * max(1.0, sum(map(abs, costs)))
    if plan.objective is None or not abs(plan.objective - sum(costs)) <= tolerance:
        raise PlanFailed(f"the plan states a cost of {plan.objective}, but costs {sum(costs)}")
    if plan.bound is not None:
        require(plan.bound <= plan.objective + tolerance, "the bound is above the cost")
    if plan.gap is not None:
        bound = -np.inf if plan.bound is None else plan.bound
        proven = plan.objective - bound - tolerance <= plan.gap * max(1.0, abs(plan.objective))
        require(proven, "the gap is less than the bound proves")
