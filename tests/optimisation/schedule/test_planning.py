import numpy as np
import pytest
from pytest import approx

from commonwatt.optimisation.schedule.case import SchedulePlan
from commonwatt.optimisation.schedule.planning import without_solver
from tests.optimisation.schedule.cases import battery, car, directrix, load, plan, sharing, solar

LOSSY = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}


def missed(found):
    return [(miss.asset, miss.limit, miss.slot, approx(miss.amount)) for miss in found.shortfalls]


def test_a_battery_buys_cheaply_for_the_dear_hour():
    found = plan(sharing(load([0, 3]), battery()))
    assert found.schedule["battery"] == approx([3, -3])
    assert (found.status, found.objective, found.bound) == ("optimal", approx(0.3), approx(0.3))
    assert found.marginal_price == approx([0.1, 0.1], abs=1e-4)


def test_members_without_assets_are_netted():
    members = [{"id": "ash", "base_kw": [3, 1]}, {"id": "birch", "base_kw": [-1, -2]}]
    found = plan(sharing(members=members, export_price=0.05))
    assert found.objective == approx(2 * 0.1 - 1 * 0.05)
    assert found.marginal_price == approx([0.1, 0.05])


def test_a_load_shifts_until_discomfort_eats_the_saving():
    # Moving x saves 0.3 x and costs 0.05 x² in each of two hours, so x is 1.5.
    found = plan(sharing(load([4, 4], shift_kw=3, discomfort=0.05)), gap=1e-6)
    assert found.schedule["load"] == approx([5.5, 2.5], abs=0.01)
    assert found.objective == approx(2 - 0.225, abs=1e-5)


def test_a_load_never_shifts_below_zero():
    assert plan(sharing(load([4, 1], shift_kw=3))).schedule["load"] == approx([5, 0])


def test_a_battery_is_not_cycled_for_less_than_its_wear():
    assert plan(sharing(load([0, 3]), battery(wear_cost_per_kwh=0.31))).schedule["battery"] == approx([0, 0])
    assert plan(sharing(load([0, 3]), battery(wear_cost_per_kwh=0.29))).objective == approx(0.3 + 3 * 0.29)


def test_nothing_moves_where_moving_gains_nothing():
    found = plan(sharing(load([2, 2], shift_kw=1), battery(), import_price=0.3))
    assert found.schedule["battery"] == approx([0, 0])
    assert found.schedule["load"] == approx([2, 2])


def test_equal_batteries_do_equal_work():
    found = plan(sharing(load([0, 3]), battery("one"), battery("two")))
    assert found.schedule["one"] == approx([1.5, -1.5])
    assert found.schedule["two"] == approx([1.5, -1.5])


def test_solar_is_curtailed_in_proportion_rather_than_exported_at_a_loss():
    found = plan(sharing(load([3, 3]), solar(4, "big"), solar(2, "small"), export_price=[-0.1, 0.05]))
    assert found.schedule["big"] == approx([-2, -4])
    assert found.schedule["small"] == approx([-1, -2])


def test_a_full_battery_does_not_burn_energy_at_a_negative_price():
    found = plan(sharing(battery(initial_soc=1, **LOSSY), import_price=[-0.2], export_price=-0.3))
    assert found.schedule["battery"] == approx([0])
    assert (found.status, found.objective) == ("optimal", approx(0))


def test_equal_batteries_take_turns_where_that_is_paid_for():
    # Each takes 5 kWh and gives back 4.05, in opposite hours, so that nothing has to be exported.
    pair = battery("one", **LOSSY), battery("two", **LOSSY)
    found = plan(sharing(*pair, import_price=[-0.2, -0.2], export_price=-1))
    assert (found.status, found.objective) == ("optimal", approx(-0.2 * 2 * 0.95))


def test_export_that_pays_more_than_import_is_not_bought_and_sold_at_once():
    found = plan(sharing(load([1, 1]), battery(), import_price=0.1, export_price=[0.05, 0.3]))
    assert found.grid_kw == approx([6, -4])
    assert (found.status, found.objective) == ("optimal", approx(0.6 - 1.2))


def test_a_connection_keeps_to_its_limits():
    limits = {"import_limit_kw": 3, "export_limit_kw": 1}
    found = plan(sharing(car(), member=limits))
    assert found.schedule["car"] == approx([3, 1])
    assert plan(sharing(solar(4), member=limits, export_price=0.05)).schedule["pv"] == approx([-1, -1])


def test_the_community_keeps_to_the_limits_of_its_own_connection():
    members = [{"id": name, "assets": [car(name)]} for name in ("ash", "birch")]
    found = plan(sharing(members=members, import_limit_kw=6))
    assert (found.status, found.grid_kw) == ("optimal", approx([6, 2]))
    assert found.marginal_price == approx([0.4, 0.4], abs=1e-4)
    assert plan(sharing(solar(4), export_limit_kw=1, export_price=0.05)).grid_kw == approx([-1, -1])
    assert without_solver(sharing(members=members, import_limit_kw=6), "none").grid_kw == approx([6, 2])


def test_a_community_limit_that_cannot_be_kept_is_named():
    found = plan(sharing(load([1, 5]), import_limit_kw=3))
    assert (found.status, missed(found)) == ("degraded", [("community", "import_limit_kw", 1, 2)])


def test_a_limit_that_fixed_load_breaks_is_named():
    found = plan(sharing(load([1, 5]), member={"import_limit_kw": 3}))
    assert (found.status, missed(found)) == ("degraded", [("home", "import_limit_kw", 1, 2)])


def test_a_battery_below_its_minimum_is_steered_back_into_range():
    low = battery(initial_soc=0.02, min_soc=0.2, final_soc=0.2, charge_kw=1)
    found = plan(sharing(low, import_price=[0.4, 0.3, 0.1]))
    assert found.schedule["battery"] == approx([1, 0.8, 0])
    assert (found.status, missed(found)) == ("degraded", [("battery", "min_soc", 0, 0.8)])


def test_an_unreachable_target_is_charged_for_and_spoils_no_other():
    found = plan(sharing(car("late", target_soc=1), car("easy")))
    assert found.schedule["late"] == approx([5, 5])
    assert found.schedule["easy"] == approx([4, 0])
    assert (found.status, missed(found)) == ("degraded", [("late", "target_soc", 1, 10)])
    assert found.objective == approx(9 * 0.1 + 5 * 0.4)


def test_a_fuse_comes_before_a_cars_target():
    found = plan(sharing(car(), member={"import_limit_kw": 1.5}))
    assert missed(found) == [("car", "target_soc", 1, 1)]


def test_each_stay_of_a_car_has_a_charge_of_its_own():
    again = {"arrival_slot": 2, "departure_slot": 4, "initial_soc": 0.2, "target_soc": 0.25}
    found = plan(sharing(car(departure_slot=1, later_stays=[again]), import_price=[0.3, 0.0, 0.2, 0.1]))
    assert found.schedule["car"] == approx([4, 0, 0, 2])


def test_elapsed_slots_stay_as_they_were():
    used = battery(past_kw=[-2, 0], initial_soc=0.3, final_soc=0.5)
    assert plan(sharing(load([2, 0]), used, elapsed_slots=1)).schedule["battery"] == approx([-2, 2])


def test_the_same_case_gives_the_same_plan_also_through_json():
    case = directrix(load([1, 2, 3], shift_kw=1), battery(), car(), import_price=0.2)
    again = type(case).model_validate(case.model_dump(mode="json"))
    first = plan(case).model_dump(mode="json")
    assert plan(again).model_dump(mode="json") == first
    assert SchedulePlan.model_validate(first).model_dump(mode="json") == first


@pytest.mark.parametrize("make", [sharing, directrix])
def test_the_fallback_charges_cars_at_once_and_says_why(make):
    found = without_solver(make(car(), battery(), import_price=[0.4, 0.1]), "out of memory")
    assert found.schedule["car"] == approx([4, 0])
    assert not np.any(found.schedule["battery"])
    assert found.status == "degraded" and "out of memory" in found.notes[0]
