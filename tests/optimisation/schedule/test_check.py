import numpy as np
import pytest

from commonwatt.optimisation.schedule.check import check_plan, check_schedule
from commonwatt.solver.outcome import PlanFailed, Shortfall
from tests.optimisation.schedule.cases import battery, car, directrix, load, plan, sharing, solar


@pytest.mark.parametrize(
    ("asset", "kw", "fault"),
    [
        (solar(2), [-3, -2], "pv breaks its range of power by 1 in slot 0"),
        (solar(2, curtailable=False), [-2, -1], "pv breaks its range of power by 1 in slot 1"),
        (load(2, shift_kw=1), [2, 1], "load breaks owed_kwh by 1"),
        (load(2, shift_kw=1), [4, 0], "load breaks its range of power by 1"),
        (battery(min_soc=0.3), [-4, 4], "battery breaks min_soc by 2 in slot 0"),
        (battery(max_soc=0.6), [4, -4], "battery breaks max_soc by 3 in slot 0"),
        (battery(), [1, 0], "battery breaks final_soc by 1"),
        (battery(charge_efficiency=0.5), [2, -2], "battery breaks final_soc by 1"),
        (battery(idle_slots=[1]), [1, -1], "battery breaks its range of power by 1 in slot 1"),
        (car(), [1, 1], "car breaks target_soc by 2 in slot 1"),
        (car(departure_slot=1), [4, 1], "car breaks its range of power by 1 in slot 1"),
        (car(), [4, np.nan], "car does not have one finite power"),
    ],
)
def test_what_an_asset_cannot_do_is_named(asset, kw, fault):
    with pytest.raises(PlanFailed, match=fault):
        check_schedule(sharing(asset), {asset["id"]: np.array(kw, float)}, ())


def test_a_plan_may_own_to_missing_the_least_charge_but_no_battery_is_less_than_empty():
    case = sharing(battery(initial_soc=0.2, min_soc=0.1))
    owned = [Shortfall(asset="battery", slot=0, limit="min_soc", amount=3, unit="kWh")]
    check_schedule(case, {"battery": np.array([-2.0, 2])}, owned)
    with pytest.raises(PlanFailed, match="battery breaks its capacity by 2 in slot 0"):
        check_schedule(case, {"battery": np.array([-4.0, 4])}, owned)


def test_a_broken_connection_limit_is_named():
    with pytest.raises(PlanFailed, match="home breaks import_limit_kw by 1 in slot 0"):
        check_schedule(sharing(car(), member={"import_limit_kw": 3}), {"car": np.array([4.0, 0])}, ())
    with pytest.raises(PlanFailed, match="community breaks export_limit_kw by 1 in slot 1"):
        check_schedule(sharing(solar(2), export_limit_kw=1), {"pv": np.array([-1.0, -2])}, ())


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"objective": 0.0}, "the objective is given as 0"),
        ({"bound": 9.0}, "the bound is above"),
        ({"similarity": 1.0}, "the similarity is given as 1"),
        ({"grid_kw": np.zeros(2)}, "grid_kw is not the sum"),
        ({"schedule": {}}, "does not list the assets"),
    ],
)
def test_a_plan_whose_figures_are_not_its_schedules_is_refused(change, fault):
    case = directrix(load([1, 3]))
    with pytest.raises(PlanFailed, match=fault):
        check_plan(case, plan(case).model_copy(update=change))
