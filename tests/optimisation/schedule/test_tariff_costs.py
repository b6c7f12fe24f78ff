"""Peak charges and members' fees steer a schedule, under the simplex method and under interior points."""

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from commonwatt.optimisation.schedule import model
from commonwatt.optimisation.schedule.case import DirectrixCase
from commonwatt.optimisation.schedule.check import check_plan
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.optimisation.schedule.rolling import Rolling
from commonwatt.solver.outcome import PlanFailed
from tests.benchmarks.large_day import VARIETIES, simulated_day
from tests.optimisation.schedule.cases import battery, car, directrix, load, plan, sharing, solar


@pytest.fixture(params=["simplex", "interior"])
def either_solver(request, monkeypatch):
    if request.param == "interior":
        monkeypatch.setattr(model, "LARGE", 0)


def peak(**changes):
    return [{"direction": "import", "per_kw": 2, "charged": 1, "reached_kw": 0, **changes}]


def fees(drawn, fed_in=0):
    return {"import_per_kwh": drawn, "export_per_kwh": fed_in}


def neighbours(**changes):
    """Birch's battery could keep 4 kWh of ash's sun, worth 0.05 each, for when they cost 0.30."""
    members = [{"id": "ash", "base_kw": [-4, 4]}, {"id": "birch", "assets": [battery()]}]
    return sharing(members=members, import_price=0.3, export_price=0.05, **changes)


@pytest.mark.parametrize(
    ("charge", "grid_kw", "objective"),
    [
        ({}, [3, 3], 1.5 + 2 * 3),
        ({"reached_kw": 4}, [4, 2], 1.2),
        ({"reached_kw": 9}, [5, 1], 0.9),
        ({"per_kw": 0.2}, [5, 1], 0.9 + 0.2 * 5),
        ({"charged": [0, 1]}, [5, 1], 0.9 + 2 * 1),
    ],
)
def test_a_battery_gives_up_cheap_energy_only_for_a_dearer_peak(charge, grid_kw, objective, either_solver):
    found = plan(sharing(load([0, 6]), battery(), peak_charges=peak(**charge)))
    assert found.status == "optimal" and found.grid_kw == approx(grid_kw, abs=1e-4)
    assert found.objective == approx(objective, abs=1e-4)


def test_a_peak_that_the_day_has_had_is_not_avoided_again(either_solver):
    keys = {"import_price": [0.1, 0.1, 0.4], "elapsed_slots": 1, "peak_charges": peak()}
    assert plan(sharing(load([4, 0, 6]), battery(), **keys)).grid_kw == approx([4, 4, 2], abs=1e-4)


def test_a_charge_on_the_highest_export_curtails(either_solver):
    charge = peak(direction="export", reached_kw=3)
    found = plan(sharing(solar([5, 2], curtailable=True), export_price=0.05, peak_charges=charge))
    assert found.grid_kw == approx([-3, -2], abs=1e-4)


def test_a_car_reaches_its_target_whatever_a_peak_costs(either_solver):
    found = plan(sharing(car(), peak_charges=peak(per_kw=500), import_limit_kw=20))
    assert found.status == "optimal" and found.grid_kw == approx([2, 2], abs=1e-4)


def test_a_programme_is_weighed_against_the_peak(either_solver):
    keys = {"import_price": 0.1, "directrix": [1, 0]}
    assert plan(directrix(load([2, 2]), battery(), **keys)).grid_kw == approx([4, 0], abs=1e-3)
    found = plan(directrix(load([2, 2]), battery(), peak_charges=peak(), **keys))
    assert found.grid_kw == approx([2, 2], abs=1e-3)


@pytest.mark.parametrize(
    ("drawn", "fed_in", "kw", "objective"),
    [(0.2, 0, 4, 0.8), (0.3, 0, 0, 1.0), (0.2, 0.1, 0, 1.0), (0.3, -0.1, 4, 0.8)],
)
def test_a_battery_cycles_only_if_its_fees_are_less_than_the_gain(
    drawn, fed_in, kw, objective, either_solver
):
    case = neighbours(member_fees=fees(drawn, fed_in))
    found = plan(case)
    assert found.status == "optimal" and found.schedule["battery"] == approx([kw, -kw], abs=1e-4)
    assert found.objective == approx(objective, abs=1e-4)
    assert Portfolio.of(case).least_cost() <= objective


def test_work_is_not_evened_out_to_an_equal_battery_that_would_pay_a_fee(either_solver):
    members = [
        {"id": "ash", "base_kw": [-4, 4], "assets": [battery("own")]},
        {"id": "birch", "assets": [battery("far")]},
    ]
    found = plan(sharing(members=members, import_price=0.3, member_fees=fees(0.1)))
    assert found.schedule["own"] == approx([4, -4], abs=1e-4) and found.objective == approx(0, abs=1e-4)


def test_without_netting_fees_come_on_top_of_each_bill():
    found = plan(neighbours(member_fees=fees(0.2), netting=False))
    assert found.status == "optimal" and found.objective == approx(1.0)


def test_a_warm_model_takes_a_new_peak_and_new_kinds_of_cost():
    rolling, assets = Rolling(None), (load([0, 6]), battery())
    days = [{}, {"peak_charges": peak()}, {"peak_charges": peak(reached_kw=4)}, {"member_fees": fees([1, 0])}]
    first_kw = [rolling.solve(Portfolio.of(sharing(*assets, **keys))).schedule.grid_kw[0] for keys in days]
    assert first_kw == approx([5, 3, 4, 0])


@pytest.mark.parametrize("keys", [{"peak_charges": peak()}, {"member_fees": fees(0.2)}])
def test_the_checker_refuses_an_objective_that_leaves_them_out(keys):
    with pytest.raises(PlanFailed, match="the schedule costs"):
        check_plan(sharing(load([0, 6]), battery(), **keys), plan(sharing(load([0, 6]), battery())))


def test_fees_that_pay_for_a_round_trip_are_refused():
    with pytest.raises(ValidationError, match="add up to less than 0"):
        neighbours(member_fees=fees(0.1, -0.2))


def test_both_solvers_prove_the_same_optimum_of_a_whole_day(monkeypatch):
    day = simulated_day(1, homes=2, cars=1, **VARIETIES["flat-price"])
    case = DirectrixCase.model_validate(day | {"peak_charges": peak(per_kw=12), "member_fees": fees(0.03)})
    simplex = plan(case, gap=1e-3)
    monkeypatch.setattr(model, "LARGE", 0)
    interior = plan(case, gap=1e-3)
    assert simplex.status == interior.status == "optimal"
    assert interior.bound <= simplex.objective + 1e-6 and simplex.bound <= interior.objective + 1e-6
    assert np.max(interior.grid_kw) == approx(np.max(simplex.grid_kw), abs=0.01)
