from datetime import date

import numpy as np
import pytest

from commonwatt.assets.state import Stay
from commonwatt_adapters.simulation.devices import SimulatedDevices, UnsteeredDay
from tests.builders import community

STORE = {"capacity_kwh": 4, "charge_kw": 8, "discharge_kw": 8, "charge_efficiency": 0.8}
DAY = community().calendar.day(date(2025, 6, 4))


def home(asset):
    return SimulatedDevices(community(members=[{"id": "ash", "assets": [{"id": "it", **asset}]}]))


def day(stays=(), **kw):
    return UnsteeredDay({name: np.full(4, value) for name, value in kw.items()}, {"it": stays}, DAY)


def order(power_kw, change_kw):
    return {"it": {"power_kw": power_kw, "change_kw": change_kw}}


def test_a_battery_stops_when_it_is_full_and_its_power_shows_at_the_connection():
    devices = home({"kind": "battery", **STORE})
    drawn = [devices.run(day(ash=1), slot, order(20, 20))["ash"].kw for slot in range(3)]
    assert drawn == pytest.approx([9, 3, 1])


def test_a_car_with_no_order_charges_to_its_target_while_it_is_there():
    devices, stays = home({"kind": "ev", **STORE}), [Stay(1, 3, 0.2, 0.7, True)]
    assert [devices.run(day(stays, ash=0), slot, {})["it"].kw for slot in range(4)] == pytest.approx(
        [0, 8, 2, 0]
    )


def test_panels_are_capped_only_by_an_order_to_curtail():
    devices, sunny = home({"kind": "pv"}), day(ash=-4, it=-5)
    assert devices.run(sunny, 0, order(-3, 0))["ash"].kw == -4
    assert devices.run(sunny, 0, order(-2, 1))["ash"].kw == -1


def test_a_load_is_never_shifted_below_zero():
    assert home({"kind": "load", "shift_kw": 2}).run(day(ash=0.5), 0, order(0, -2))["ash"].kw == 0


def test_a_gap_in_the_record_stays_a_gap():
    assert "ash" not in home({"kind": "battery", **STORE}).run(day(ash=np.nan), 0, order(1, 1))
