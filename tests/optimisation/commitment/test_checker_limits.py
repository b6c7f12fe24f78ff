"""Plans written by hand, so that the checker is tested without the model."""

import numpy as np
import pytest

from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.optimisation.commitment.checker import check_dispatch, check_plan
from commonwatt.solver.outcome import PlanFailed

RETAIL = {
    "mechanism": "coupon",
    "slot_minutes": 30,
    "retail_price": 0.3,
    "coupon_value": 0.01,
    "slope": -0.01,
}
KW = [40, 0, 0, 30, 60, 50]
GAS = {
    "id": "gas",
    "min_kw": 20,
    "max_kw": 100,
    "initially_on": True,
    "initial_kw": 50,
    "hours_in_state": 1,
    "min_up_hours": 1.5,
    "min_down_hours": 1,
    "ramp_up_kw_per_hour": 70,
    "ramp_down_kw_per_hour": 40,
    "startup_kw": 35,
    "shutdown_kw": 45,
    "startup_cost": 3,
    "cold_starts": [{"after_hours": 1, "cost": 7}, {"after_hours": 1.5, "cost": 9}],
    "cost_curve": [
        {"kw": 20, "cost_per_hour": 4},
        {"kw": 50, "cost_per_hour": 7},
        {"kw": 100, "cost_per_hour": 17},
    ],
}
WIND = {"id": "wind", "available_kw": 15, "min_kw": 10, "curtailment_cost_per_kwh": 0.2}
STORE = {
    "id": "store",
    "capacity_kwh": 8,
    "charge_kw": 10,
    "discharge_kw": 4,
    "charge_efficiency": 0.8,
    "discharge_efficiency": 0.5,
    "wear_cost_per_kwh": 0.5,
}
# Fuel is (6 + 5 + 9 + 7) / 2, curtailment 15 kWh at 0.2, wear 2 kWh at 0.5, and the start is after an hour.
RUNNING, START = 13.5 + 3 + 1, 7
DEMAND = [40, 14, 10, 40, 70, 60]


def case(gas=(), wind=(), store=(), **changes):
    plant = {
        "generators": [GAS | dict(gas)],
        "renewables": [WIND | dict(wind)],
        "storage": [STORE | dict(store)],
    }
    usual = {"baseline_kw": DEMAND, "max_response": 0, "reserve_kw": [5, 0, 0, 5, 5, 5]}
    return CommitmentCase.model_validate(RETAIL | plant | usual | changes)


def plan(**changes):
    """It is at every limit of the case."""
    zeros = dict.fromkeys(["coupons", "marginal_price", "grid_kw", "imbalance_kw"], [0] * 6)
    usual = {
        "status": "feasible",
        "objective": RUNNING + START,
        "demand_kw": DEMAND,
        "equivalent_price": [0.3] * 6,
        "generation_kw": {"gas": KW, "wind": [10] * 6},
        "on": {"gas": [kw > 0 for kw in KW]},
        "storage_kw": {"store": [10, -4, 0, 0, 0, 0]},
        "reserve_kw": {"gas": [5, 0, 0, 5, 5, 5]},
        "curtailed_kw": [5] * 6,
        "curtailed_kwh": 15,
        "penalty_per_kwh": 100,
    }
    return CommitmentPlan.model_validate(zeros | usual | changes)


def missing(asset, limit, amount, unit, slot=5, **changes):
    shortfall = {"asset": asset, "slot": slot, "limit": limit, "amount": amount, "unit": unit}
    return plan(**{"status": "degraded", "shortfalls": [shortfall]} | changes)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"gas": {"ramp_up_kw_per_hour": 69.9}}, "gas ramps up too fast in slot 4"),
        ({"gas": {"ramp_down_kw_per_hour": 39.9}}, "gas ramps down too fast in slot 1"),
        ({"gas": {"initial_kw": 61}}, "gas ramps down too fast in slot 0"),
        ({"gas": {"initial_kw": 20, "ramp_up_kw_per_hour": 49}}, "gas ramps up too fast in slot 0"),
        ({"gas": {"startup_kw": 34.9}}, "gas starts above its start-up limit in slot 3"),
        ({"gas": {"shutdown_kw": 44.9}}, "gas stops from above its limit in slot 1"),
        ({"gas": {"max_kw": 64}}, "gas has no room for its reserve in slot 4"),
        ({"gas": {"min_kw": 31}}, "gas is below its least power in slot 3"),
        ({"gas": {"out_slots": 1}}, "gas has tripped, and is on in slot 0"),
        ({"gas": {"cost_per_kw2h": 1e-6}}, "states a cost"),
        ({"wind": {"min_kw": [10, 10, 11, 10, 10, 10]}}, "wind is below its least power in slot 2"),
        ({"wind": {"curtailable": False}}, "wind is below its least power in slot 0"),
        ({"wind": {"available_kw": 9}}, "wind is above its greatest power in slot 0"),
        ({"store": {"charge_kw": 9}}, "store is above its greatest power in slot 0"),
        ({"store": {"discharge_kw": 3}}, "store is below its least power in slot 1"),
        ({"store": {"max_soc": 0.99}}, "store is above its greatest charge in slot 0"),
        (
            {"store": {"min_soc": 0.5, "discharge_efficiency": 0.49}},
            "store is below its least charge in slot 1",
        ),
        ({"store": {"final_soc": 0.75}}, "store misses its final charge by 2 kWh"),
        ({"store": {"wear_cost_per_kwh": 0}}, "states a cost"),
        ({"reserve_kw": [5, 0, 0, 5, 5, 6]}, "reserve that is missed is not the shortfall named in slot 5"),
        ({"storage": []}, "its stores are not the case's"),
    ],
)
@pytest.mark.parametrize(("check", "cost"), [(check_plan, RUNNING + START), (check_dispatch, RUNNING)])
def test_a_plan_at_its_limits_is_refused_once_one_is_tighter(check, cost, changes, fault):
    check(case(), plan(objective=cost))
    with pytest.raises(PlanFailed, match=fault):
        check(case(**changes), plan(objective=cost))


@pytest.mark.parametrize(
    ("gas", "fault"),
    [
        ({"hours_in_state": 0.9}, "gas stops too soon in slot 1"),
        ({"min_down_hours": 1.1}, "gas starts too soon in slot 3"),
        ({"must_run": True}, "gas must run, and is off in slot 1"),
        ({"cold_starts": [{"after_hours": 1.1, "cost": 7}]}, "but costs 20.5"),
    ],
)
def test_the_rules_of_commitment_hold_for_a_plan_and_not_for_a_dispatch(gas, fault):
    with pytest.raises(PlanFailed, match=fault):
        check_plan(case(gas), plan())
    check_dispatch(case(gas), plan(objective=RUNNING))


def late(gas, cost):
    """The unit is off until slot 3."""
    demand = [0, *DEMAND[1:]]
    changes = {
        "generation_kw": {"gas": [0, *KW[1:]], "wind": [10] * 6},
        "on": {"gas": [False] * 3 + [True] * 3},
        "reserve_kw": {"gas": [0, 0, 0, 5, 5, 5]},
    }
    terms = case(gas, baseline_kw=demand, reserve_kw=0)
    check_plan(terms, plan(demand_kw=demand, objective=RUNNING - 3 + cost, **changes))


def test_a_trip_overrides_ramps_and_least_time_up_but_not_least_time_down():
    tripped = {"out_slots": 1, "hours_in_state": 0, "must_run": True}
    late(tripped | {"min_down_hours": 1.5}, cost=9)
    with pytest.raises(PlanFailed, match="must run, and is off in slot 2"):
        late(tripped, cost=9)
    with pytest.raises(PlanFailed, match="starts too soon in slot 3"):
        late(tripped | {"min_down_hours": 2}, cost=9)


def test_only_a_known_initial_output_holds_a_unit_in_the_first_slot():
    late({"initial_kw": None, "hours_in_state": None}, cost=9)
    with pytest.raises(PlanFailed, match="stops from above its limit in slot 0"):
        late({"hours_in_state": None}, cost=9)


@pytest.mark.parametrize(("hours_off", "cost"), [(0, 3), (0.5, 8), (None, 8)])
def test_the_hours_off_before_the_day_count_towards_a_cold_start(hours_off, cost):
    late(
        {"initially_on": False, "hours_in_state": hours_off, "cold_starts": [{"after_hours": 2, "cost": 8}]},
        cost,
    )


def test_missed_reserve_and_charge_are_named_and_cost_half_the_penalty():
    cost = RUNNING + START
    check_plan(
        case(reserve_kw=[5, 0, 0, 5, 5, 7]), missing("community", "reserve_kw", 2, "kW", objective=cost + 50)
    )
    check_plan(case(store={"final_soc": 0.75}), missing("store", "final_soc", 2, "kWh", objective=cost + 100))


@pytest.mark.parametrize(
    ("broken", "fault"),
    [
        (missing("community", "reserve_kw", 2, "kW"), "not the shortfall named in slot 5"),
        (missing("community", "supply", 2, "kW"), "not named as a shortfall in slot 5"),
        (missing("gas", "supply", 2, "kW"), "a shortfall of supply that gas does not have"),
        (missing("community", "supply", 2, "kW", slot=6), "a shortfall that cannot be"),
        (missing("community", "supply", 2, "kW", status="optimal"), "not marked degraded"),
        (plan(reserve_kw={"gas": [5, -1, 0, 5, 5, 5]}), "gas holds a reserve below zero in slot 1"),
        (plan(reserve_kw={"gas": [5, 1, 0, 5, 5, 5]}), "gas has no room for its reserve in slot 1"),
        (plan(reserve_kw={"wind": [5] * 6}), "not held by the case's generators"),
        (plan(storage_kw={"store": [10, -4]}), "store does not have a value for each slot"),
        (plan(bound=20, gap=0.1), "the gap is less than the bound proves"),
        (plan(objective=None), "states a cost of None"),
    ],
)
def test_a_plan_that_misstates_what_it_misses_is_refused(broken, fault):
    with pytest.raises(PlanFailed, match=fault):
        check_plan(case(), broken)


@pytest.mark.parametrize("kw", [10, 1e4, 1e7])
def test_rounding_is_admitted_at_any_scale_and_a_millionth_is_not(kw):
    def check(error):
        made = np.full(6, kw * (1 + error))
        plant = {"generators": [{"id": "gas", "max_kw": kw}], "renewables": [], "storage": []}
        nothing = {
            "objective": 0,
            "storage_kw": {},
            "reserve_kw": {},
            "curtailed_kw": [0] * 6,
            "curtailed_kwh": 0,
        }
        supply = {"demand_kw": [kw] * 6, "generation_kw": {"gas": made}, "on": {"gas": [True] * 6}}
        check_plan(case(baseline_kw=[kw] * 6, reserve_kw=0, **plant), plan(**nothing | supply))

    check(5e-8)
    with pytest.raises(PlanFailed, match="supply is not demand"):
        check(1e-6)
