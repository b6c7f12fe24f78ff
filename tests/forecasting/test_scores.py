from dataclasses import replace

import numpy as np

from commonwatt.assets.state import Orders
from commonwatt.forecasting.scores import Score, added_up, score_day
from commonwatt.metering.energy import Quality
from tests.builders import community, facts

MORNING = np.arange(96) < 48
BATTERY = {"id": "store", "kind": "battery", "capacity_kwh": 5, "charge_kw": 2, "discharge_kw": 2}


def scored(day, external=None, **own):
    kw = {name: np.full(96, float(value)) for name, value in own.items()}
    return score_day(day, {"own": kw, "external": external or {}})


def orders(power_kw, idle_kw):
    return Orders(*(np.broadcast_to(kw, 96).astype(float) for kw in (power_kw, idle_kw, idle_kw)))


def test_errors_of_members_cancel_in_the_sum_and_days_add_up():
    by_id, summed = scored(facts(community(), kw={"ash": 1, "birch": 2}), ash=2, birch=1.5)
    assert by_id["ash"] == {"own": Score(slots=96, actual_kwh=24, error_kwh=24, bias_kwh=24)}
    assert by_id["birch"] == {"own": Score(slots=96, actual_kwh=48, error_kwh=12, bias_kwh=-12)}
    assert added_up([summed] * 2) == {
        "load": {"own": Score(slots=192, actual_kwh=144, error_kwh=24, bias_kwh=24)}
    }


def test_an_external_forecast_is_compared_with_ours_on_the_slots_that_it_covers():
    day = facts(community(), kw={"ash": np.where(MORNING, 1, 3), "birch": 2})
    _, summed = scored(day, {"ash": np.where(MORNING, 1.5, np.nan)}, ash=3, birch=2)
    assert summed["load"]["external"].relative_error == 0.5
    assert summed["load"]["own_alongside"].relative_error == 2


def test_only_measured_slots_of_those_who_are_members_count():
    elm = community(members=[{"id": "ash"}, {"id": "birch"}, {"id": "cedar", "left": "2025-01-31"}])
    day = facts(elm, kw={"ash": np.where(MORNING, 1, np.nan), "birch": 2, "cedar": 2})
    quality = day.energy.quality.copy()
    quality[1] = Quality.SPREAD
    by_id, summed = scored(replace(day, energy=replace(day.energy, quality=quality)), ash=1, birch=9, cedar=9)
    assert list(by_id) == ["ash"] and summed["load"]["own"] == Score(slots=48, actual_kwh=12)


def test_set_points_are_not_held_against_a_forecast():
    assets = [BATTERY, {"id": "roof", "kind": "pv"}, {"id": "pump", "kind": "load"}]
    made = np.where(MORNING, 1, 3)
    day = facts(
        community(members=[{"id": "ash", "assets": assets}]),
        kw={"ash": 1 + 2 + 1.5 - made, "roof": -made, "pump": 1.5},
        orders={"store": orders(2, 0), "roof": orders(-made, -3), "pump": orders(1.5, 1)},
    )
    by_id, _ = scored(day, ash=1, roof=3, pump=1)
    assert by_id["ash"]["own"] == by_id["pump"]["own"] == Score(slots=96, actual_kwh=24)
    assert by_id["roof"]["own"] == Score(slots=48, actual_kwh=36)
