"""These tests need a registry with the tank, so `test_new_kind.py` runs them in a process of their own."""

import json
from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

from commonwatt.calendar import SLOT_SECONDS
from commonwatt.executor import run_serially
from commonwatt.metering.readings import readings
from commonwatt.settings import Settings
from commonwatt_adapters.api import Refused, load_case, solve
from commonwatt_adapters.simulation.recorded import Recorded
from commonwatt_adapters.simulation.replay import replay
from tests.builders import description
from tests.optimisation.schedule.cases import document

DAY = date(2025, 6, 4)
TANK = {"kind": "tank", "capacity_kwh": 10, "charge_kw": 2, "charge_efficiency": 1, "loss_per_hour": 0}
CHEAP_NIGHT = {
    "import_price": {"price": 0.30, "periods": [{"from": "00:00", "to": "06:00", "price": 0.10}]},
    "export_price": 0.05,
}
# Each home's own 24 kWh cost 6 x 0.10 + 18 x 0.30.
HOME = 600
IN_A_CASE = {**TANK, "id": "tank", "discharge_kw": 0, "initial_soc": 0, "draw_kw": [0, 1]}


def settings_of(mechanism, assets=(), **changes):
    members = [{"id": "ash", "assets": list(assets)}, {"id": "birch"}]
    return Settings.model_validate(description(mechanism=mechanism, members=members, **changes))


def replayed(settings):
    """Replay one day of two homes that each use a steady 1 kW."""
    starts = settings.calendar.day(DAY).start + SLOT_SECONDS * np.arange(-3 * 96, 96)
    steady = readings(starts, SLOT_SECONDS, 250_000, 0)
    return replay(settings, Recorded(settings, {"ash": steady, "birch": steady}), DAY, DAY, run_serially)


def totals(result):
    """Return each member's bill in cents."""
    (statement,) = result.statements
    assert statement.balanced
    return {member: bill.total for member, bill in statement.members.items()}


def written(folder, **keys):
    (folder / "case.json").write_text(json.dumps(keys))
    return folder / "case.json"


def test_a_case_file_heats_for_a_later_draw_and_for_what_is_lost_until_then(tmp_path):
    case = written(tmp_path, mechanism="sharing", **document(IN_A_CASE | {"loss_per_hour": 0.2}))
    plan = solve(load_case(case))
    assert plan["status"] == "optimal"
    assert plan["schedule"]["tank"] == pytest.approx([1.25, 0])


def test_under_sharing_it_heats_for_the_evening_bath_at_night_and_its_owner_pays():
    result = replayed(settings_of({"kind": "sharing"}, [TANK], tariff=CHEAP_NIGHT))
    assert {outcome.status for outcome in (*result.plans.values(), *result.dispatches)} == {
        "optimal",
        "feasible",
    }
    assert totals(result) == {"ash": HOME + 40, "birch": HOME}


def test_under_directrix_it_heats_when_the_grid_asks_and_earns_more_than_it_would_at_any_other_time():
    market = {"kind": "directrix", "directrix": [2] * 12 + [3] * 4 + [2] * 8, "incentive_per_kwh": 0.1}
    result = replayed(settings_of(market, [TANK]))
    assert all(outcome.status != "degraded" for outcome in (*result.plans.values(), *result.dispatches))
    # Its 4 kWh complete the shape exactly, so all 52 kWh earn the whole incentive.
    assert sum(totals(result).values()) == 52 * (30 - 10)


def test_one_that_loses_heat_is_still_ready_for_its_bath():
    result = replayed(settings_of({"kind": "sharing"}, [TANK | {"loss_per_hour": 0.02}], tariff=CHEAP_NIGHT))
    assert not any(outcome.shortfalls or outcome.notes for outcome in result.dispatches)
    assert totals(result)["ash"] > HOME + 40 and totals(result)["birch"] == HOME


@pytest.mark.parametrize("market", [{"kind": "coupon"}, {"kind": "dynamic_nem", "elasticity": 0}])
def test_in_a_market_that_steers_no_stores_it_follows_its_thermostat_and_is_billed(market):
    # It heats from 5 to 8 kWh, and then makes up for the bath's 4.
    assert totals(replayed(settings_of(market, [TANK]))) == {"ash": (24 + 7) * 30, "birch": 24 * 30}


def test_shared_storage_refuses_it_by_name(tmp_path):
    with pytest.raises(ValidationError, match="is tank, which shared_storage cannot plan"):
        settings_of({"kind": "shared_storage"}, [TANK])
    band = {"min_price": 0, "max_price": 1, "max_mean_price": 1, "min_spread": 0}
    with pytest.raises(Refused, match="is tank, which shared_storage cannot plan"):
        load_case(written(tmp_path, mechanism="shared_storage", **band, **document(IN_A_CASE)))
