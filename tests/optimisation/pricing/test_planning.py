import json
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from commonwatt.optimisation.pricing.case import SharedStorageCase
from commonwatt.optimisation.pricing.check import WouldDeviate, best_responses, check_plan
from commonwatt.optimisation.pricing.planning import solve, without_solver
from commonwatt.schema import Refused
from commonwatt.solver.outcome import Limits, PlanFailed
from commonwatt.solver.stopwatch import Deadline
from tests.optimisation.pricing.cases import awkward, case, member, plan, towns
from tests.optimisation.schedule.cases import battery, load, solar

# The farm has 4 kWh over in the first hour, and the mill needs 4 in the second.
FARM_AND_MILL = [member("farm", solar([4, 0])), member("mill", load([0, 4]), battery())]


def least_cost(town, buy, sell):
    """A best response written down afresh, for hourly slots."""
    demand, sun, store = town.assets
    shift, used, charge, discharge = (cp.Variable(len(buy)) for _ in range(4))
    gained = store.charge_efficiency * charge - discharge / store.discharge_efficiency
    soc, net = (
        store.initial_soc + cp.cumsum(gained) / store.capacity_kwh,
        demand.kw + shift - used + charge - discharge,
    )
    limits = [cp.abs(shift) <= demand.shift_kw, cp.sum(shift) == 0, used >= 0, used <= sun.available_kw]
    limits += [charge >= 0, discharge >= 0, charge <= store.charge_kw, discharge <= store.discharge_kw]
    limits += [soc >= store.min_soc, soc <= store.max_soc, soc[-1] == store.initial_soc]
    bill = cp.sum(cp.maximum(cp.multiply(buy, net), cp.multiply(sell, net)))
    return cp.Problem(cp.Minimize(bill + demand.discomfort * cp.sum_squares(shift)), limits).solve(
        cp.CLARABEL
    )


def test_the_reference_day_beats_its_profit_and_nobody_gains_by_deviating(shared):
    day = SharedStorageCase.model_validate(json.loads((shared / "cases/shared-storage-day.json").read_text()))
    expected = json.loads((shared / "cases/expected.json").read_text())["shared-storage-day"]
    found = solve(day, Limits(time_limit_seconds=60))
    assert expected["profit_at_least"] <= found.profit == -found.objective <= -found.bound
    assert found.cost_alone == approx(expected["cost_alone"], abs=1e-3)
    for town in day.members:
        assert found.cost[town.id] == approx(least_cost(town, found.buy_price, found.sell_price), abs=1e-4)
        assert found.cost[town.id] <= found.cost_alone[town.id] + 1e-4


def test_without_assets_the_dispatcher_earns_the_spread_on_what_is_netted():
    found = plan([member("farm", base_kw=[-3, 0]), member("mill", base_kw=[2, 1])])
    assert (found.status, found.profit) == ("optimal", approx(2 * (0.3 - 0.1)))
    assert (found.buy_price.tolist(), found.sell_price.tolist()) == ([0.3, 0.3], [0.1, 0.1])


def test_a_group_nets_its_own_energy_and_leaves_the_dispatcher_nothing():
    found = plan(
        [member("farm", base_kw=[-3, 0], group="dale"), member("mill", base_kw=[2, 1], group="dale")]
    )
    assert found.profit == approx(0) and found.exchange_kw["dale"].tolist() == [-1, 1]


@pytest.mark.parametrize("method", ["together", "milp"])
def test_prices_lead_a_battery_to_store_the_neighbours_surplus(method):
    found = plan(FARM_AND_MILL, method=method)
    assert (found.status, found.profit) == ("optimal", approx(4 * (0.3 - 0.1), abs=1e-4))
    assert found.schedule["battery"] == approx([4, -4], abs=1e-4)


def test_the_swarm_improves_on_the_tariff_and_its_seed_fixes_the_plan():
    day = towns(3, 6).model_copy(update={"method": "swarm", "effort": 0.05})
    first, again = (solve(day, Limits()) for _ in range(2))
    other = solve(day.model_copy(update={"seed": 1}), Limits())
    assert first.model_dump_json() == again.model_dump_json() != other.model_dump_json()
    assert first.objective == first.iterations[-1] < first.iterations[0]


def test_no_prices_on_a_grid_beat_the_plan_or_its_bound():
    """Each shifts (p2 - p1) / (4 x discomfort) into the first hour, so every pair of prices is a sum."""
    members = [
        member(f"m{n}", load([5, 5], f"l{n}", shift_kw=3, discomfort=d)) for n, d in enumerate([0.02, 0.1])
    ]
    found = plan([*members, member("farm", base_kw=[-14, 0])], method="milp")
    profits = []
    for early, late in product(np.linspace(0.1, 0.4, 61), repeat=2):
        shift = ((late - early) / (4 * np.array([0.02, 0.1]))).clip(-3, 3)
        bills = early * (5 + shift) + late * (5 - shift)
        if (bills + 2 * np.array([0.02, 0.1]) * shift**2 <= 3 + 1e-9).all():
            over = 4 - shift.sum()
            profits.append(bills.sum() - 1.4 + over * (0.1 if over > 0 else 0.3) - 0.3 * (10 - shift.sum()))
    assert 0.98 * max(profits) <= found.profit and max(profits) <= -found.bound + 1e-9


def test_prices_keep_the_dispatchers_limit_where_they_can():
    found = plan([member("mill", load([0, 6]), battery())], import_limit_kw=4)
    assert found.status == "optimal" and found.grid_kw.max() <= 4 + 1e-6


def test_a_limit_that_cannot_be_kept_is_named_and_the_excess_is_spread():
    found = plan([member("mill", load([0, 6]), battery())], import_limit_kw=1)
    assert found.status == "degraded" and found.grid_kw == approx([3, 3])
    assert str(found.shortfalls[0]) == "community misses import_limit_kw by 2 kW in slot 0"


def test_a_band_above_the_tariff_names_who_is_worse_off():
    found = plan([member("mill", base_kw=[2, 2])], min_price=0.35)
    assert found.status == "degraded" and found.buy_price == approx([0.35, 0.35])
    assert "leave mill as well off as alone: its day costs 0.2 more" in found.notes[0]


def test_a_battery_burns_no_energy_at_a_negative_price():
    full = battery(initial_soc=1, charge_efficiency=0.8)
    band = {"min_price": -0.3, "import_price": [-0.2, 0.3], "export_price": [-0.3, 0.1]}
    assert plan([member("mill", full)], **band).schedule["battery"] == approx([0, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("band", "said"),
    [
        ({"min_price": [0, 0.5]}, r"min_price is 0.5, above max_price \(0.4\) in slot 1"),
        ({"max_price": [0.05, 0.4]}, r"max_price is 0.05, below export_price \(0.1\) in slot 0"),
        ({"min_spread": [0, 0.35]}, "min_spread is 0.35, which leaves no sell price .* in slot 1"),
        ({"min_price": 0.2, "max_mean_price": 0.15}, "max_mean_price is 0.15, but .* average 0.2"),
    ],
)
def test_an_empty_band_is_named(band, said):
    with pytest.raises(Refused, match=said):
        plan(FARM_AND_MILL, **band)


@pytest.mark.parametrize("seed", range(16))
def test_awkward_cases_get_a_checked_plan_that_protects_everyone_or_says_so(seed):
    found = solve(awkward(seed), Limits())
    assert found.bound <= found.objective
    if found.status != "degraded":
        assert all(found.cost[name] <= alone + 1e-4 for name, alone in found.cost_alone.items())


def test_the_checker_refuses_a_schedule_that_a_community_would_leave():
    day = case(FARM_AND_MILL, import_price=[0.2, 0.3])
    idle = without_solver(day, "a test")
    best = best_responses(day, idle.buy_price, idle.sell_price, Deadline())
    with pytest.raises(WouldDeviate, match=r"mill would gain 0\.4"):
        check_plan(day, idle.model_copy(update={"cost_alone": idle.cost}), best)


@pytest.mark.parametrize(
    ("forged", "said"),
    [
        ({"profit": 1.0}, "the profit is given as 1.0"),
        ({"sell_price": np.array([0.05, 0.1])}, "break export_price by 0.05 in slot 0"),
        ({"cost_alone": {"farm": -0.5, "mill": 1.2}}, "farm is worse off than alone"),
    ],
)
def test_the_checker_refuses_forged_figures(forged, said):
    day, found = case(FARM_AND_MILL), plan(FARM_AND_MILL)
    best = best_responses(day, found.buy_price, found.sell_price, Deadline())
    with pytest.raises(PlanFailed, match=said):
        check_plan(day, found.model_copy(update=forged), best)


@pytest.mark.parametrize(
    ("band", "said"),
    [
        ({"min_price": 0.35}, "min_price by 0.05"),
        ({"max_price": 0.25}, "max_price by 0.05"),
        ({"max_mean_price": 0.25}, "max_mean_price by 0.05"),
        ({"min_spread": 0.25}, "min_spread by 0.05"),
    ],
)
def test_the_checker_refuses_the_grids_prices_once_the_band_is_tighter(band, said):
    at_tariff = without_solver(case(FARM_AND_MILL), "a test")
    with pytest.raises(PlanFailed, match=f"the prices break {said}"):
        check_plan(case(FARM_AND_MILL, **band), at_tariff, {})
