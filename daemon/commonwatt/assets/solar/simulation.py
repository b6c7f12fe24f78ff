"""A simulated plant makes all that it can, unless it is told to curtail."""

from math import isnan

from commonwatt.assets.simulation import Circumstances, Device, DeviceReading, Setpoint
from commonwatt.assets.solar.settings import Renewable


class SolarDevice(Device[Renewable]):
    def run(self, now: Circumstances, order: Setpoint | None) -> tuple[DeviceReading, float]:
        kw = max(now.idle_kw, order["power_kw"]) if order and order["change_kw"] > 0 else now.idle_kw
        return DeviceReading(kw), 0.0 if isnan(now.idle_kw) else kw - now.idle_kw
