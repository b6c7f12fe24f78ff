"""The search against every commitment there is. The checker says which of them are allowed."""

from itertools import product

import pytest
from pytest import approx

from commonwatt.optimisation.commitment import combinations, neighbourhoods, planning
from commonwatt.optimisation.commitment.checker import check_plan
from commonwatt.optimisation.commitment.checker.up_down_times import startup_cost
from commonwatt.optimisation.commitment.redispatch import Redispatch
from commonwatt.optimisation.commitment.system import PowerSystem
from commonwatt.solver.linear_program import LinearProgram
from commonwatt.solver.outcome import Limits, PlanFailed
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


@pytest.mark.parametrize("seed", range(24))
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


@pytest.mark.parametrize("seed", range(15))
def test_combinations_and_the_general_model_agree(seed, monkeypatch):
    problem = random_case(seed, units=3, slots=6)
    nimble = dict.fromkeys(["ramp_up_kw_per_hour", "ramp_down_kw_per_hour", "startup_kw", "shutdown_kw"])
    units = tuple(unit.model_copy(update=nimble) for unit in problem.generators)
    problem = problem.model_copy(update={"generators": units, "network": None, "storage": ()})
    assert combinations.are_exact(PowerSystem(problem), soft=False)
    found = planning.solve(problem, Limits(gap=0))
    monkeypatch.setattr(combinations, "MOST_CHOICES", 0)
    assert planning.solve(problem, Limits(gap=0)).objective == approx(found.objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_narrow_neighbourhoods_lend_the_plan_no_bound_of_their_own(seed, monkeypatch):
    problem = random_case(seed, units=5, slots=8)
    best = planning.solve(problem, Limits(gap=1e-6))
    monkeypatch.setattr(neighbourhoods, "FIRST_WIDENING", 1)
    found = planning.solve(problem, Limits(gap=0.02))
    assert found.bound <= best.objective + 1e-7 * abs(best.objective)
    assert found.gap <= 0.02


@pytest.mark.parametrize("seed", range(30))
def test_the_fallback_keeps_every_limit_with_a_solver_that_fails(seed, monkeypatch):
    def fail(*_, **__):
        raise PlanFailed("no memory")

    monkeypatch.setattr(LinearProgram, "solve", fail)
    problem = random_case(seed, units=3, slots=6)
    check_plan(problem, planning.without_solver(problem, "no memory"))


@pytest.mark.parametrize("seed", range(20))
def test_the_fallback_and_a_plan_made_in_no_time_keep_every_limit_and_claim_no_false_bound(seed):
    problem = random_case(seed, units=3, slots=6)
    check_plan(problem, planning.without_solver(problem, "a test"))
    hasty = planning.solve(problem, Limits(time_limit_seconds=1e-9))
    assert hasty.bound <= planning.solve(problem, Limits(gap=0.01)).objective + 1e-6 * abs(hasty.bound)
