"""A triangle of equal lines, a-b-c, with a spur from c to d. The unit is at a, and the demand at c and d."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.optimisation.commitment.checker import check_plan
from commonwatt.optimisation.commitment.checker.power_flow import AngleFlow
from commonwatt.solver.outcome import PlanFailed

BUSES = [{"id": "a"}, {"id": "b"}, {"id": "c", "demand_share": 2}, {"id": "d", "demand_share": 1}]

FLOWS = {"ab": 30, "bc": 30, "ac": 60, "cd": 30}


def case(lines=(), network=(), **changes):
    wires = [
        {"id": name, "from_bus": name[0], "to_bus": name[1], "reactance": 0.1}
        | {"limit_kw": kw, "emergency_limit_kw": 90}
        | dict(lines).get(name, {})
        for name, kw in FLOWS.items()
    ]
    usual = {
        "mechanism": "coupon",
        "slot_minutes": 60,
        "retail_price": 0.3,
        "coupon_value": 0.01,
        "baseline_kw": [90],
        "slope": -0.01,
        "max_response": 0.5,
        "generators": [{"id": "gas", "max_kw": 200, "initially_on": True}],
        "network": {"buses": BUSES, "lines": wires, "outages": "all"} | dict(network),
    }
    return CommitmentCase.model_validate(usual | changes)


def zone(kw, coupons=0.0):
    return {"demand_kw": [kw], "coupons": [coupons], "equivalent_price": [0.3 - coupons / 100]}


def plan(flows=FLOWS, network=(), **changes):
    wires = {
        "zones": {"all": zone(90)},
        "marginal_price": {"a": [0], "b": [0.2], "c": [0.3], "d": [0.6]},
        "flow_kw": {name: [kw] for name, kw in flows.items()},
        "imbalance_kw": {},
        "islanding_outages": ["cd"],
    }
    usual = {
        "status": "feasible",
        "objective": 0,
        "marginal_price": [0.4],
        "generation_kw": {"gas": [90]},
        "on": {"gas": [True]},
        "network": wires | dict(network),
        "curtailed_kwh": 0,
        "penalty_per_kwh": 100,
    }
    zeros = dict.fromkeys(["grid_kw", "imbalance_kw", "curtailed_kw"], (0,))
    return CommitmentPlan.model_validate(zone(90) | zeros | usual | changes)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"lines": {"ac": {"limit_kw": 59.99}}}, "line ac is overloaded in slot 0"),
        ({"lines": {"ab": {"from_bus": "b", "to_bus": "a", "limit_kw": 29}}}, "line ab is overloaded in"),
        ({"lines": {"ac": {"emergency_limit_kw": 89.99}}}, "line ac is overloaded after the loss of ab"),
        ({"lines": {"bc": {"emergency_limit_kw": None}}}, "line bc is overloaded after the loss of ac"),
        ({"lines": {"ac": {"reactance": 0.11}}}, "line ab is overloaded in"),
        ({"lines": {"ac": {"shift_kw": 3}}}, "line ac is overloaded in"),
        ({"lines": {"ac": {"reactance": -0.2}}}, "reactances of the lines cancel"),
        ({"network": {"lines_out": ["ab"]}}, "line ac is overloaded in"),
        ({"network": {"lines_out": ["cd"]}}, "supply is not demand on the island of bus a"),
        ({"network": {"outages": ["ab"]}}, "would cut a bus off are misstated: cd"),
        ({"generators": [{"id": "gas", "max_kw": 200, "bus": "c"}]}, "line ab has its flow misstated"),
    ],
)
def test_a_plan_that_fills_the_lines_is_refused_on_a_weaker_network(changes, fault):
    check_plan(case(), plan())
    with pytest.raises(PlanFailed, match=fault):
        check_plan(case(**changes), plan())


@pytest.mark.parametrize(
    ("broken", "fault"),
    [
        (plan(FLOWS | {"cd": -30}), "line cd has its flow misstated"),
        (plan({"ab": 30}), "its lines are not the case's"),
        (plan(network={"islanding_outages": []}), "misstated: cd"),
        (plan(network={"islanding_outages": ["cd", "ac"]}), "misstated: ac"),
        (plan(network={"imbalance_kw": {"c": [5], "d": [-5]}}), "imbalance of c is not named"),
        (plan(network={"zones": {"all": zone(80, -10)}}), "not the sum of its zones"),
        (plan(marginal_price=[0.45]), "not the mean of the buses'"),
        (plan().model_copy(update={"network": None}), "its network is not the case's"),
    ],
)
def test_a_plan_that_misstates_the_network_is_refused(broken, fault):
    with pytest.raises(PlanFailed, match=fault):
        check_plan(case(), broken)


def test_an_outage_that_is_not_covered_may_overload():
    weak = {"bc": {"emergency_limit_kw": None}}
    check_plan(case(weak, {"outages": ["ab", "bc", "cd"]}), plan())


def test_a_phase_shifter_drives_a_flow_round_the_loop():
    shifted = {"ac": {"shift_kw": 30, "limit_kw": 70}}
    check_plan(case(shifted), plan({"ab": 20, "bc": 20, "ac": 70, "cd": 30}))


def test_an_island_sheds_its_own_demand():
    shed = {"asset": "d", "slot": 0, "limit": "supply", "amount": 30, "unit": "kW"}
    degraded = {"status": "degraded", "shortfalls": [shed], "objective": 3000, "imbalance_kw": [30]}
    network = {"imbalance_kw": {"d": [30]}, "islanding_outages": []}
    flows, terms = {"ab": 20, "bc": 20, "ac": 40, "cd": 0}, case(network={"lines_out": ["cd"]})
    check_plan(terms, plan(flows, network, generation_kw={"gas": [60]}, **degraded))
    with pytest.raises(PlanFailed, match="line cd is out, and carries power"):
        check_plan(terms, plan(flows | {"cd": 1}, network, generation_kw={"gas": [60]}, **degraded))


def test_storage_the_grid_and_feed_in_are_at_their_buses():
    store = {
        "id": "store",
        "bus": "b",
        "capacity_kwh": 60,
        "charge_kw": 30,
        "discharge_kw": 0,
        "final_soc": 1,
    }
    terms = {
        "network": {"buses": [*BUSES[:3], BUSES[3] | {"feed_in_share": 1}]},
        "storage": [store | {"charge_efficiency": 1}],
        "grid": {"import_price": 0, "bus": "c"},
        "feed_in_kw": 40,
    }
    supply = {"generation_kw": {"gas": [30]}, "grid_kw": [50], "storage_kw": {"store": [30]}}
    check_plan(case(**terms), plan({"ab": 20, "bc": -10, "ac": 10, "cd": -10}, **supply))


def test_each_zone_follows_a_demand_curve_of_its_own():
    """A third of the demand has three times the slope: 6 kW there take 18 points, and 0.54 of utility."""
    terms = case(network={"buses": [*BUSES[:3], BUSES[3] | {"zone": "far"}]})

    def check(near, far, objective=0.27 + 0.54):
        zones = {"zones": {"all": near, "far": far}}
        check_plan(terms, plan(FLOWS | {"cd": 24}, zones, objective=objective))

    check(zone(66, 9), zone(24, -18))
    with pytest.raises(PlanFailed, match="zone far has a coupon that is off the demand curve"):
        check(zone(66, 9), zone(24, -6))
    with pytest.raises(PlanFailed, match="zone far is below its least power"):
        check(zone(76, 24), zone(14, -48))
    with pytest.raises(PlanFailed, match="states a cost"):
        check(zone(66, 9), zone(24, -18), objective=0)


@given(st.integers(0, 10**6))
def test_flows_obey_both_of_kirchhoffs_laws_after_any_loss(seed):
    random = np.random.default_rng(seed)
    ends = [(bus, int(random.integers(bus))) for bus in range(1, 6)]
    ends += [tuple(random.choice(6, 2, replace=False)) for _ in range(3)]
    reactance, shift = random.uniform(0.01, 1, 8), random.normal(size=8)
    wires = AngleFlow(6, tuple((*pair, x, kw) for pair, x, kw in zip(ends, reactance, shift, strict=True)))
    injected = np.diff(random.normal(size=(5, 1)), axis=0, prepend=0, append=0)
    lost = int(random.integers(8))
    kept = np.arange(8) != lost
    incidence = np.array([np.eye(6)[start] - np.eye(6)[end] for start, end in ends])[kept]
    assert wires.splits(lost) == (np.linalg.matrix_rank(incidence) < 5)
    if not wires.splits(lost):
        flow = wires.flows(injected, lost)[:, 0]
        drop = ((flow - shift) * reactance)[kept]
        assert flow[lost] == 0 and incidence.T @ flow[kept] == pytest.approx(injected[:, 0])
        assert incidence @ np.linalg.lstsq(incidence, drop)[0] == pytest.approx(drop, abs=1e-9)
