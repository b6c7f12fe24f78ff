"""From a case to a checked plan."""

from dataclasses import dataclass

import numpy as np

from commonwatt.optimisation.commitment import demand, imbalance, priority_list, renewables, thermal
from commonwatt.optimisation.commitment.balance import Balance, balance, offers
from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.optimisation.commitment.checker import check_plan
from commonwatt.optimisation.outcome import Limits, Outcome, PlanFailed
from commonwatt.schema import Flags

# The solver proves nothing finer than this fraction of the day's turnover.
PRECISION = 1e-8


@dataclass(frozen=True)
class Candidate:
    """A commitment with its exact dispatch and its true cost."""

    on: Flags
    dispatch: Balance
    cost: float

    @property
    def balanced(self) -> bool:
        return not self.dispatch.kw.imbalance.any()


def solve(case: CommitmentCase, limits: Limits) -> CommitmentPlan:
    """The best plan found within the limits. It is in balance if any plan found is."""
    best = _dispatched(case, priority_list.commit(case))
    bound = case.hours * balance(offers(case, thermal.relaxed_offer(case)), case.need_kw).hourly_cost
    if case.generators:
        best, bound = _search(case, limits, best, bound)
    gap = _gap(case, best.cost, bound)
    shortfalls = imbalance.shortfalls(best.dispatch.kw.imbalance.sum(axis=0))
    outcome = Outcome(
        status="degraded" if shortfalls else "optimal" if gap <= limits.gap else "feasible",
        objective=best.cost,
        bound=min(bound, best.cost),
        gap=gap,
        shortfalls=shortfalls,
    )
    plan = _written(case, best, outcome)
    check_plan(case, plan)
    return plan


def without_solver(case: CommitmentCase, reason: str) -> CommitmentPlan:
    """No coupons, and units started in order of cost for what renewables and the grid cannot cover."""
    flat = case.model_copy(update={"max_response": np.array(0.0)})
    chosen = _dispatched(flat, priority_list.commit(flat))
    outcome = Outcome(
        status="degraded",
        objective=chosen.cost,
        shortfalls=imbalance.shortfalls(chosen.dispatch.kw.imbalance.sum(axis=0)),
        notes=(f"No coupons are offered and units run in order of cost, because: {reason}",),
    )
    plan = _written(flat, chosen, outcome)
    check_plan(case, plan)
    return plan


def _search(case: CommitmentCase, limits: Limits, best: Candidate, bound: float) -> tuple[Candidate, float]:
    """Outer approximation: tangents at a commitment's exact dispatch make the model exact for it.

    So a commitment that comes up a second time has nothing more to teach, and the search ends.
    """
    from commonwatt.optimisation.commitment.model import Model  # cvxpy is slow to import.

    model, soft, tried = Model(case), False, set()
    while (seconds := limits.time_limit_seconds - model.seconds) > 0:
        try:
            # The rest of the gap is left for the tangents' error.
            on, kw, proven = model.solve(seconds, limits.gap / 2)
        except PlanFailed:
            if model.seconds >= limits.time_limit_seconds:
                break
            if soft:
                raise
            soft = True
            model.allow_imbalance(True)
            continue
        found = _dispatched(case, on)
        best = min(best, found, key=lambda candidate: (not candidate.balanced, candidate.cost))
        bound = max(bound, proven)
        if _gap(case, best.cost, bound) <= limits.gap or on.tobytes() in tried:
            break
        tried.add(on.tobytes())
        model.add_tangents(np.concatenate(found.dispatch.kw))
        model.add_tangents(kw)
    return best, bound


def _dispatched(case: CommitmentCase, on: Flags) -> Candidate:
    dispatch = balance(offers(case, thermal.offer(case, on)), case.need_kw)
    return Candidate(on, dispatch, case.hours * dispatch.hourly_cost + thermal.startup_cost(case, on))


def _gap(case: CommitmentCase, cost: float, bound: float) -> float:
    turnover = case.hours * float(np.abs(case.net_price * case.baseline_kw).sum())
    if cost - bound <= PRECISION * max(turnover, abs(cost)):
        return 0.0
    return (cost - bound) / (abs(cost) or abs(bound))


def _written(case: CommitmentCase, chosen: Candidate, outcome: Outcome) -> CommitmentPlan:
    kw = chosen.dispatch.kw
    coupons = demand.coupons(case, -kw.demand[0])
    curtailed_kw = (renewables.available_kw(case) - kw.renewables).sum(axis=0)
    ids = [unit.id for unit in case.generators] + [plant.id for plant in case.renewables]
    return CommitmentPlan(
        **dict(outcome),
        demand_kw=case.baseline_kw - kw.demand[0],
        coupons=coupons,
        equivalent_price=case.retail_price - case.coupon_value * coupons,
        marginal_price=chosen.dispatch.price,
        generation_kw=dict(zip(ids, [*kw.thermal, *kw.renewables], strict=True)),
        on={unit.id: tuple(row) for unit, row in zip(case.generators, chosen.on.tolist(), strict=True)},
        grid_kw=kw.grid.sum(axis=0),
        imbalance_kw=kw.imbalance.sum(axis=0),
        curtailed_kw=curtailed_kw,
        curtailed_kwh=case.hours * float(curtailed_kw.sum()),
        penalty_per_kwh=imbalance.penalty_per_kwh(case),
    )
