"""The search against every commitment there is. The checker says which of them are allowed."""

from itertools import product

import pytest
from pytest import approx

from commonwatt.optimisation.commitment import planning
from commonwatt.optimisation.commitment.checker import check_plan
from commonwatt.optimisation.commitment.checker.spells import startup_cost
from commonwatt.optimisation.commitment.redispatch import Redispatch
from commonwatt.optimisation.outcome import Limits, PlanFailed
from tests.optimisation.commitment.random_cases import random_case


def allowed_spells(problem, unit):
    for on in product([False, True], repeat=problem.slots):
        try:
            if not any(on[: unit.out_slots]):
                yield on, startup_cost(problem, unit, on)
        except PlanFailed:
            pass


def every_plan(problem):
    redispatch, names = Redispatch(), [unit.id for unit in problem.generators]
    for choice in product(*(allowed_spells(problem, unit) for unit in problem.generators)):
        found = redispatch.solve(problem, {name: on for name, (on, _) in zip(names, choice, strict=True)})
        if not found.notes:
            found = found.model_copy(update={"objective": found.objective + sum(cost for _, cost in choice)})
            check_plan(problem, found)
            yield found


@pytest.mark.parametrize("seed", range(36))
def test_the_plan_is_the_best_of_all_commitments_at_any_scale(seed):
    problem = random_case(seed, *[(2, 3), (1, 6)][seed % 2])
    best = min(every_plan(problem), key=lambda plan: (bool(plan.shortfalls), plan.objective))
    found = planning.solve(problem, Limits(gap=0))
    slack = 1e-6 * max(abs(best.objective), 0.1 * problem.baseline_kw.sum())
    assert bool(found.shortfalls) <= bool(best.shortfalls)
    if bool(found.shortfalls) == bool(best.shortfalls):
        assert found.objective <= best.objective + slack
        assert found.bound == approx(found.objective, abs=slack)
    if not problem.storage:  # Dispatch alone does not try both directions of a store.
        assert found.objective == approx(best.objective, abs=slack)


@pytest.mark.parametrize("seed", range(40))
def test_the_fallback_and_a_plan_made_in_no_time_keep_every_limit_and_claim_no_false_bound(seed):
    problem = random_case(seed, units=3, slots=6)
    check_plan(problem, planning.without_solver(problem, "a test"))
    hasty = planning.solve(problem, Limits(time_limit_seconds=1e-9))
    assert hasty.bound <= planning.solve(problem, Limits(gap=0.01)).objective + 1e-6 * abs(hasty.bound)
