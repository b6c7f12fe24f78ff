"""A simulated load shifts as it is told, but never below zero."""

from math import isnan

from commonwatt.assets.load.settings import ShiftableLoad
from commonwatt.assets.simulation import Circumstances, Device, DeviceReading, Setpoint


class LoadDevice(Device[ShiftableLoad]):
    def run(self, now: Circumstances, order: Setpoint | None) -> tuple[DeviceReading, float]:
        """A load with no readings of its own is the household's demand."""
        demand_kw = now.household_kw if isnan(now.idle_kw) else now.idle_kw
        shift_kw = max(order["change_kw"], -demand_kw) if order else 0.0
        return DeviceReading(now.idle_kw + shift_kw), shift_kw
