import pickle

import cvxpy as cp
import highspy
import numpy as np
import pytest
from scipy import sparse

from commonwatt.solver.embargo import solver_embargo
from commonwatt.solver.formulation import ABSENT
from commonwatt.solver.interior import InteriorProgram
from commonwatt.solver.linear_program import LinearProgram
from commonwatt.solver.outcome import Infeasible, NoSolution, OutOfTime, PlanFailed
from commonwatt.solver.quadratic_program import QuadraticProgram


@pytest.fixture
def two_suppliers():
    supply, demand = cp.Variable((2, 3)), cp.Variable(3)
    balance = cp.sum(supply, axis=0) == demand
    program = LinearProgram([supply[0] <= 4, balance])
    program.bound(supply, lower=0)
    program.cost(supply, [[1], [5]])
    program.fix(demand, [1, 6, 2.5])
    return program, supply, demand, balance


def test_the_dearer_supplier_sets_the_price_once_the_cheaper_is_full(two_suppliers):
    program, supply, _, balance = two_suppliers
    solution = program.solve()
    assert solution[supply] == pytest.approx(np.array([[1, 4, 2.5], [0, 2, 0]]))
    assert solution.dual(balance) == pytest.approx([1, 5, 1])
    assert solution.objective == solution.bound == pytest.approx(17.5)


def test_a_program_is_solved_again_after_new_data_cuts_and_integers(two_suppliers):
    program, supply, demand, _ = two_suppliers
    program.solve()
    program.fix(demand, [1, 1, 2.5])
    program.add_cuts([(program.columns(supply)[0, :1], 2.0)], 1.0)
    program.make_integer(supply, [[False, False, True], [False] * 3])
    assert program.solve()[supply][0] == pytest.approx([0.5, 1, 2])


def test_a_program_with_no_solution_says_so(two_suppliers):
    program, _, demand, _ = two_suppliers
    program.fix(demand, -1)
    with pytest.raises(Infeasible, match="infeasible"):
        program.solve()


def merit_order(**units):
    """Two plants of 4 kW at prices of 1 and 5 meet a need of 6 kW. A third, which is free, is left out."""
    program = LinearProgram(**units)
    plants = program.add_columns(0, 4, [1, 0, 5], where=[True, False, True])
    return program, plants, program.add_rows([(plants, 1)], 6, 6)


@pytest.mark.parametrize("units", [{}, {"unit": 1000, "cost_unit": 0.01}])
def test_results_are_in_the_callers_units_and_an_absent_column_is_zero(units):
    program, plants, balance = merit_order(**units)
    program.constant = 100
    program.bound(plants, 0, [4, 1, 4])
    solution = program.solve()
    assert plants[1] == ABSENT and solution[plants] == pytest.approx([4, 0, 2])
    assert (solution.objective, solution.dual(balance)) == pytest.approx((114, 5))
    assert program.reduced_costs() == pytest.approx([-4, 0])


def test_terms_in_one_place_add_up_and_a_solved_row_can_only_be_changed():
    program, plants, _ = merit_order(unit=10)
    cheap = plants[:1]
    row = program.add_rows([(cheap, 1), (cheap, 1)], upper=[6])
    assert program.solve()[cheap] == pytest.approx([3])
    program.change_rows(row, cheap, np.array([[4.0]]), np.array([10.0]))
    assert program.solve()[cheap] == pytest.approx([2.5])
    program.add_terms(row, [(cheap, 1)])
    with pytest.raises(ValueError, match="has been solved"):
        program.solve()


def test_a_row_without_terms_still_counts():
    program, _, _ = merit_order()
    program.solve()
    program.add_rows(lower=1)
    with pytest.raises(Infeasible):
        program.solve()


def test_a_row_that_highs_refuses_fails_the_solve_and_is_not_left_out():
    program, plants, _ = merit_order()
    program.add_cuts([(plants[:1], 1e16)], 3e16)
    with pytest.raises(NoSolution, match="refused a number"):
        program.solve()


def test_a_misspelt_option_is_an_error():
    with pytest.raises(ValueError, match="no option mip_most_nodes"):
        LinearProgram().configure(mip_most_nodes=1)


def test_a_search_that_is_stopped_empty_handed_gives_a_true_bound_and_its_options_do_not_last():
    program = LinearProgram(cost_unit=2)
    weights = np.random.default_rng(0).integers(1, 100, (14, 3))
    taken = program.add_columns(0, 1, np.ones((14, 1)))
    need = weights[::2].sum(axis=0)
    program.add_rows([(taken, weights)], need, need)
    program.make_integer(taken)
    with program.configured(mip_max_nodes=0, presolve="off"), pytest.raises(NoSolution) as stopped:
        program.solve()
    best = program.solve()
    assert best.finished and stopped.value.bound <= best.objective <= 7 + 1e-6
    assert pickle.loads(pickle.dumps(OutOfTime("late", 3.0))).bound == 3


def test_a_solve_that_breaks_down_is_tried_again_from_cold(monkeypatch):
    run, runs = highspy.Highs.run, []
    monkeypatch.setattr(
        highspy.Highs, "run", lambda highs: runs.append(highs) or (len(runs) > 1 and run(highs))
    )
    assert merit_order()[0].solve().objective == pytest.approx(14)
    assert len(runs) == 2


@pytest.mark.parametrize("solver", [LinearProgram, InteriorProgram])
def test_both_solvers_take_the_same_rows_and_fail_in_the_same_terms(solver):
    x = cp.Variable(3)
    balance = cp.sum(x) == 6
    program = InteriorProgram([balance], [balance]) if solver is InteriorProgram else LinearProgram([balance])
    program.bound(x, 0, 10)
    program.cost(x, [1, 2, 5])
    program.add_rows([(program.columns(x), 1)], [1, -np.inf, 1], [3, np.inf, np.inf])
    with pytest.raises(OutOfTime):
        program.solve(0)
    with solver_embargo("it hung"), pytest.raises(PlanFailed, match="it hung"):
        program.solve()
    solution = program.solve()
    assert solution[x] == pytest.approx([3, 2, 1], abs=1e-6)
    assert (solution.objective, solution.dual(balance)) == pytest.approx((12, 2), abs=1e-6)


def test_a_quadratic_program_gives_reduced_costs_and_obeys_the_embargo():
    # x² + y² with x + y = 4 is least at 2 and 2, but x ends at 1, where its slope is 4 below that of y.
    zeros, total = np.zeros(2), sparse.csr_array([[1.0, 1.0]])
    program = QuadraticProgram(total, np.array([4.0]), zeros, np.array([1.0, 9.0]), zeros, np.ones(2))
    assert np.array(program.solve(zeros)) == pytest.approx(np.array([[1, 3], [-4, 0]]), abs=1e-6)
    with solver_embargo("it hung"), pytest.raises(PlanFailed, match="it hung"):
        program.solve(zeros)
