import json

import numpy as np
import pytest
from pytest import approx

from commonwatt.optimisation.commitment import planning
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.solver.outcome import Limits
from tests.optimisation.commitment.cases import case, plan, unit


def test_supply_at_the_net_retail_price_gives_no_coupon():
    found = plan(generators=[unit()])
    assert found.coupons.tolist() == [0, 0, 0, 0]
    assert (found.status, found.objective, found.gap) == ("optimal", approx(80), 0)


def test_the_coupon_passes_on_the_difference_to_the_marginal_cost():
    found = plan(grid={"import_price": [0.20, 0.15, 0.2731, 0.90]})
    assert found.coupons == approx([0, 5, -7.31, -25])  # The last is at max_response.
    assert found.demand_kw == approx([100, 105, 92.69, 75])
    assert found.equivalent_price == approx([0.30, 0.25, 0.3731, 0.55])
    assert found.marginal_price == approx([0.20, 0.15, 0.2731, 0.90])


def test_a_quadratic_cost_meets_the_demand_curve_exactly():
    # 0.002 x kW = 0.20 - 0.01 x (kW - baseline)
    found = plan(baseline_kw=[100, 101, 90, 130], generators=[unit(cost_per_kwh=0, cost_per_kw2h=0.001)])
    assert found.demand_kw == approx(np.array([1.2, 1.21, 1.1, 1.5]) / 0.012, rel=1e-12)
    assert found.marginal_price == approx(0.002 * found.demand_kw)


def test_coupons_use_wind_before_it_is_curtailed():
    wind = {"id": "wind", "available_kw": [100, 110, 125, 140], "curtailment_cost_per_kwh": 0.5}
    found = plan(renewables=[wind])
    assert found.coupons == approx([0, 10, 25, 25])
    assert found.curtailed_kwh == approx(15)
    assert found.marginal_price == approx([0.20, 0.10, -0.05, -0.5])


def test_at_equal_cost_wind_is_exported_first_and_then_curtailed_evenly():
    plants = [{"id": "east", "available_kw": 100}, {"id": "west", "available_kw": 50}]
    found = plan(max_response=0, renewables=plants, grid={"import_price": 0.2, "export_limit_kw": 20})
    assert (found.grid_kw[0], found.generation_kw["east"][0], found.generation_kw["west"][0]) == approx(
        (-20, 80, 40)
    )


def test_an_export_price_above_the_import_price_is_not_traded_against_it():
    found = plan(grid={"import_price": 0.2, "export_price": 0.5})
    assert found.grid_kw == approx([100] * 4)
    assert found.objective == approx(80)


def test_members_feed_in_lowers_what_is_bought():
    assert plan(grid={"import_price": 0.2}, feed_in_kw=[0, 40, 110, 150]).grid_kw == approx([100, 60, 0, -30])


@pytest.mark.parametrize(
    ("limits", "prices", "expected"),
    [
        ({}, [1, 0.1, 0.1, 1], "1001"),
        ({"min_up_hours": 1.1}, [1, 0.1, 0.1, 1], "1101"),  # Rounds up, and the day may end a spell.
        ({"min_down_hours": 3}, [1, 0.1, 0.1, 1], "1111"),
        ({"startup_cost": 11}, [1, 0.1, 0.1, 1], "1111"),  # Two hours at 50 kW lose only 10.
        ({"min_up_hours": 3, "initially_on": True}, 0.1, "0000"),
        ({"min_up_hours": 3, "initially_on": True, "hours_in_state": 1}, 0.1, "1100"),
        ({"min_down_hours": 3, "hours_in_state": 2}, 1, "0111"),
    ],
)
def test_a_unit_runs_when_the_grid_is_dear_as_far_as_it_may_switch(limits, prices, expected):
    found = plan(max_response=0, generators=[unit(min_kw=50, **limits)], grid={"import_price": prices})
    assert "".join(str(int(on)) for on in found.on["gas"]) == expected


def test_no_unit_starts_in_a_slot_that_is_over():
    found = plan(generators=[unit(min_kw=50)], grid={"import_price": 1}, elapsed_slots=2)
    assert found.on["gas"] == (False, False, True, True)


def test_a_dear_unit_is_started_rather_than_leave_a_watt_unsupplied():
    units = [unit(max_kw=99.999), unit("spare", startup_cost=1000)]
    found = plan(max_response=0, generators=units)
    assert (found.status, found.objective) == ("optimal", approx(1080))


def test_too_little_supply_is_named_by_slot_after_coupons_have_done_their_part():
    found = plan(baseline_kw=[50, 100, 50, 50], generators=[unit(max_kw=60)])
    assert found.status == "degraded"
    assert [str(shortfall) for shortfall in found.shortfalls] == [
        "community misses supply by 15 kW in slot 1"
    ]
    assert found.coupons == approx([0, -25, 0, 0])


def test_too_much_supply_is_named_as_surplus():
    found = plan(renewables=[{"id": "pv", "available_kw": [100, 130, 100, 100], "curtailable": False}])
    assert [(s.limit, s.slot, s.amount) for s in found.shortfalls] == [("surplus", 1, approx(5))]


def test_no_demand_costs_nothing():
    found = plan(baseline_kw=0, generators=[unit(min_kw=10, initially_on=True)])
    assert (found.status, found.objective, found.coupons.tolist()) == ("optimal", 0, [0])


def test_the_same_case_gives_the_same_plan():
    twins = [unit(name, min_kw=30, max_kw=120, cost_per_hour=1) for name in ("a", "b")]
    assert plan(generators=twins).model_dump_json() == plan(generators=twins).model_dump_json()


def test_the_fallback_offers_no_coupon_and_keeps_a_unit_on_through_a_rest_too_short():
    units = [unit("peak", max_kw=50, cost_per_kwh=0.5, min_down_hours=3), unit("base", max_kw=100)]
    found = planning.without_solver(case(baseline_kw=[120, 80, 80, 120], generators=units), "no memory")
    assert (found.status, found.shortfalls, found.coupons.tolist()) == ("degraded", (), [0, 0, 0, 0])
    assert found.on["peak"] == (True, True, True, True)
    assert found.generation_kw["peak"] == approx([20, 0, 0, 20])
    assert "no memory" in found.notes[0]


def reference(shared, name):
    expected = json.loads((shared / "cases/expected.json").read_text())[name]
    return CommitmentCase.model_validate_json((shared / f"cases/{name}.json").read_text()), expected


@pytest.mark.parametrize("name", ["coupon-day", "coupon-flat-rate"])
def test_the_reference_days_are_met(shared, name):
    problem, expected = reference(shared, name)
    found = planning.solve(problem, Limits())
    assert (found.status, found.objective) == ("optimal", approx(expected["objective"], rel=2e-4))
    assert found.bound <= expected["objective"]
    assert found.curtailed_kwh == approx(expected["curtailed_kwh"], abs=1)


def test_with_no_time_to_search_there_is_still_a_plan_and_its_gap_is_true(shared):
    problem, expected = reference(shared, "coupon-day")
    found = planning.solve(problem, Limits(time_limit_seconds=1e-6))
    assert found.status == "feasible"
    assert found.bound < expected["objective"] < found.objective
    assert found.gap == approx(1 - found.bound / found.objective)
