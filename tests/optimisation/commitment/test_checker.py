import numpy as np
import pytest

from commonwatt.optimisation.commitment.checker import check_plan
from commonwatt.solver.outcome import PlanFailed
from tests.optimisation.commitment.cases import case, plan, unit

GRID = {"import_price": [1, 0.1, 0.1, 1]}
TERMS = {"generators": [unit(min_kw=50)], "grid": GRID}


@pytest.fixture(scope="module")
def good():
    """The unit runs in the first and the last hour; between them the grid supplies 110 kW."""
    return plan(**TERMS)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"generators": [unit(min_up_hours=2)]}, "gas stops too soon in slot 1"),
        ({"generators": [unit(min_down_hours=2.5)]}, "gas starts too soon in slot 3"),
        ({"generators": [unit(min_down_hours=2, hours_in_state=1)]}, "gas starts too soon in slot 0"),
        ({"generators": [unit(max_kw=90)]}, "gas is above its greatest power in slot 0"),
        ({"generators": [unit(startup_cost=1)]}, "states a cost"),
        ({"generators": [unit("oil")]}, "not the case's"),
        ({"grid": GRID | {"import_limit_kw": 100}}, "grid connection is above its greatest power in slot 1"),
        ({"grid": None}, "an island trades"),
        ({"max_response": 0.05}, "demand is above its greatest power in slot 1"),
        ({"feed_in_kw": [0, 0, 1, 0]}, "supply is not demand in slot 2"),
        ({"slope": -0.02}, "off the demand curve in slot 1"),
        ({"elapsed_slots": 1}, "gas switches in the past"),
    ],
)
def test_a_plan_is_refused_under_terms_that_it_breaks(good, changes, fault):
    with pytest.raises(PlanFailed, match=fault):
        check_plan(case(**TERMS | changes), good)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"marginal_price": np.array([0, np.nan, 0, 0])}, "marginal_price is not a number in slot 1"),
        ({"bound": 1000.0}, "the bound is above the cost"),
        ({"curtailed_kwh": 1.0}, "misstated"),
        ({"grid_kw": np.zeros(4), "imbalance_kw": np.array([0, 110, 110, 0])}, "not named as a shortfall"),
    ],
)
def test_a_plan_that_misstates_a_number_is_refused(good, changes, fault):
    with pytest.raises(PlanFailed, match=fault):
        check_plan(case(**TERMS), good.model_copy(update=changes))
