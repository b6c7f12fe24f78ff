import cvxpy as cp
import numpy as np
import pytest

from commonwatt.solver.linear_program import Program
from commonwatt.solver.outcome import PlanFailed


@pytest.fixture
def two_suppliers():
    supply, demand = cp.Variable((2, 3)), cp.Variable(3)
    balance = cp.sum(supply, axis=0) == demand
    program = Program([supply[0] <= 4, balance])
    program.bound(supply, lower=0)
    program.cost(supply, [[1], [5]])
    program.fix(demand, [1, 6, 2.5])
    return program, supply, demand, balance


def test_the_dearer_supplier_sets_the_price_once_the_cheaper_is_full(two_suppliers):
    program, supply, _, balance = two_suppliers
    solution = program.solve()
    assert solution[supply] == pytest.approx(np.array([[1, 4, 2.5], [0, 2, 0]]))
    assert solution.price(balance) == pytest.approx([1, 5, 1])
    assert solution.objective == solution.bound == pytest.approx(17.5)


def test_a_program_is_solved_again_after_new_data_cuts_and_integers(two_suppliers):
    program, supply, demand, _ = two_suppliers
    program.solve()
    program.fix(demand, [1, 1, 2.5])
    program.add_cuts([(program.columns(supply)[0, :1], 2.0)], 1.0)
    program.make_whole(supply, [[False, False, True], [False] * 3])
    assert program.solve()[supply][0] == pytest.approx([0.5, 1, 2])


def test_a_program_with_no_solution_says_so(two_suppliers):
    program, _, demand, _ = two_suppliers
    program.fix(demand, -1)
    with pytest.raises(PlanFailed, match="infeasible"):
        program.solve()
