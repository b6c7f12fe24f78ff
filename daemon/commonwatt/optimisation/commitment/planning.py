"""A case is turned into a checked plan here, with a solver or without."""

from contextlib import suppress

import numpy as np

from commonwatt.optimisation.commitment import combinations, fallback, neighbourhoods, priority_list, thermal
from commonwatt.optimisation.commitment.balance import balance
from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.optimisation.commitment.checker import check_plan
from commonwatt.optimisation.commitment.dispatch import CostedDispatch, dispatch
from commonwatt.optimisation.commitment.incumbent import Incumbent, gap
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.optimisation.commitment.report import build_plan
from commonwatt.optimisation.commitment.system import PowerSystem
from commonwatt.solver.outcome import Infeasible, Limits, NoSolution, Outcome
from commonwatt.solver.stopwatch import Deadline


def solve(case: CommitmentCase, limits: Limits) -> CommitmentPlan:
    """Return the best plan found within the limits. It has a shortfall only if every plan found has one.

    Dispatching and checking the last plan come on top of the time limit.
    """
    deadline, system = Deadline(limits.time_limit_seconds), PowerSystem(case)
    best, bound = _best(system, limits.gap, deadline)
    proven = gap(system, best.cost, bound)
    outcome = Outcome(
        status="degraded" if best.shortfalls else "optimal" if proven <= limits.gap else "feasible",
        objective=best.cost,
        bound=min(bound, best.cost),
        gap=proven,
        shortfalls=best.shortfalls,
    )
    plan = build_plan(system, best, outcome)
    check_plan(case, plan)
    return plan


def without_solver(case: CommitmentCase, reason: str) -> CommitmentPlan:
    """Plan with no coupons, and start units by cost for what renewables and the grid cannot cover."""
    system = PowerSystem(case.model_copy(update={"max_response": np.array(0.0)}))
    chosen, notes = fallback.dispatch_or_fall_back(system, priority_list.commit(system))
    outcome = Outcome(
        status="degraded",
        objective=chosen.cost,
        shortfalls=chosen.shortfalls,
        notes=(f"No coupons are offered and units run in order of cost, because: {reason}", *notes),
    )
    plan = build_plan(system, chosen, outcome)
    check_plan(case, plan)
    return plan


def _best(system: PowerSystem, wanted_gap: float, deadline: Deadline) -> tuple[CostedDispatch, float]:
    must, may = system.fleet.forced
    if (must == may).all() and (only := dispatch(system, must)).exact:
        return only, only.cost
    incumbent = Incumbent(system, wanted_gap)
    with suppress(NoSolution):  # What was found until then still stands.
        try:
            _search(system, incumbent, deadline)
        except Infeasible:
            incumbent.allow_shortfalls()
            _search(system, incumbent, deadline)
    if not incumbent.is_proven:
        incumbent.consider(dispatch(system, priority_list.commit(system)))
    assert incumbent.best is not None
    return incumbent.best, max(incumbent.bound, _merit_order_bound(system))


def _search(system: PowerSystem, incumbent: Incumbent, deadline: Deadline) -> None:
    method = combinations if combinations.are_exact(system, incumbent.soft) else neighbourhoods
    method.search(system, incumbent, deadline)


def _merit_order_bound(system: PowerSystem) -> float:
    """Return the cost with no lines, no reserve and nothing that ties one slot to the next."""
    loose = Offer.joined([thermal.relaxed_offer(system.fleet), system.stores.relaxed_offer()])
    return system.case.hours * balance(system.offers._replace(thermal=loose), system.case.need_kw).hourly_cost
