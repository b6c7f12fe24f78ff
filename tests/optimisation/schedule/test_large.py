"""The methods for large days, on days small enough for the simplex method to check them."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from commonwatt.optimisation.schedule import model
from commonwatt.optimisation.schedule.case import DirectrixCase
from commonwatt.optimisation.schedule.demand_response import Linearisation
from commonwatt.optimisation.schedule.envelope import CutEnvelope
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.solver.bordered import Bordered
from commonwatt.solver.embargo import solver_embargo
from commonwatt.solver.outcome import PlanFailed
from tests.benchmarks.large_day import VARIETIES, simulated_day
from tests.optimisation.schedule.cases import battery, car, load, plan, sharing


@pytest.fixture
def large(monkeypatch):
    return lambda: monkeypatch.setattr(model, "LARGE", 0)


@pytest.mark.parametrize("name", ["flat-price", "everything"])
def test_interior_points_prove_the_same_optimum(name, large):
    case = DirectrixCase.model_validate(simulated_day(1, homes=2, cars=1, **VARIETIES[name]))
    simplex = plan(case, gap=1e-3)
    large()
    interior = plan(case, gap=1e-3)
    assert simplex.status == interior.status == "optimal"
    assert interior.bound <= simplex.objective + 1e-6 and simplex.bound <= interior.objective + 1e-6


def test_interior_points_give_prices_and_break_ties(large):
    large()
    found = plan(sharing(load([0, 3]), battery(), car(), import_price=[0.1, 0.1]))
    assert found.marginal_price == approx([0.1, 0.1], abs=1e-4)
    assert found.schedule["battery"] == approx([0, 0], abs=1e-5)
    assert found.schedule["car"] == approx([4, 0], abs=1e-5)


def test_interior_points_are_not_tried_again_once_the_solver_is_given_up(large):
    large()
    with solver_embargo("it hung"), pytest.raises(PlanFailed, match="it hung"):
        plan(sharing(load([0, 3]), battery()))


def test_interior_points_bill_any_coalition(large):
    large()
    members = [{"id": "ash", "assets": [load([0, 3])]}, {"id": "birch", "assets": [battery()]}]
    bill_of = model.ScheduleModel(Portfolio.of(sharing(members=members))).bill_of
    bills = [bill_of(np.array(present, bool)) for present in ([0, 0], [1, 0], [0, 1], [1, 1])]
    assert bills == approx([0, 1.2, 0, 0.3], abs=1e-6)


def test_an_export_price_above_the_import_price_is_billed_rightly_with_a_true_gap(large):
    case = sharing(load([1, 1]), battery(initial_soc=0.9), import_price=0.1, export_price=0.3)
    best = plan(case)
    large()
    found = plan(case)
    assert found.bound < best.objective <= found.objective + 1e-6
    assert found.status == "feasible" and "Export pays more" in found.notes[0]


def test_batteries_take_turns_where_waste_pays(large):
    large()
    lossy = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    stores = (battery(f"b{n}", capacity_kwh=100 + n, **lossy) for n in range(8))
    found = plan(sharing(*stores, import_price=[-0.2, -0.2], export_price=-1))
    assert found.objective == approx(-0.2 * 8 * 0.95, abs=1e-5)
    assert found.gap < 0.11


def test_bordered_equations_are_solved_as_dense_ones_are():
    random = np.random.default_rng(0)
    blocks = [
        sparse.diags_array(random.uniform(1, 2, width), offsets=range(width), shape=(rows, rows + width))
        for rows, width in [(1, 1), (5, 2), (9, 2), (7, 4), (3, 2)]
    ]
    local = sparse.block_diag(blocks)
    matrix = sparse.vstack([random.normal(size=(3, local.shape[1])), local], format="csr")
    weight, r = random.uniform(0.1, 10, matrix.shape[1]), random.normal(size=matrix.shape[0])
    y = Bordered(sparse.csr_array(matrix), np.arange(len(r)) < 3).factorise(weight)(r)
    assert matrix @ (weight * (matrix.T @ y)) == approx(r)


def test_the_envelope_bounds_a_range_by_the_mean_of_two_solves():
    # From u = ln 4 on, a quarter of the full pay is enough, so the bound is a quarter of the way down.
    envelope = CutEnvelope()
    envelope.add(Linearisation(0, 0), 100)
    envelope.add(Linearisation(1, 0), 20)
    knots, bounds = envelope.over(math.log(4), math.inf)
    assert bounds[0] == approx(80)
    assert bounds == approx(100 - 80 * np.exp(-knots[:-1]))
