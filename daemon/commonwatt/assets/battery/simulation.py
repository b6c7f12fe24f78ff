"""A simulated battery rests unless it has an order."""

from commonwatt.assets.battery.settings import Battery
from commonwatt.assets.simulation import Circumstances, DeviceReading, Setpoint
from commonwatt.assets.store.simulation import StoreDevice


class BatteryDevice(StoreDevice[Battery]):
    def run(self, now: Circumstances, order: Setpoint | None) -> tuple[DeviceReading, float]:
        return self.charge(order["power_kw"] if order else 0.0, self.asset.max_soc)
