"""A simulated car without an order charges straight to its target."""

from commonwatt.assets.ev.settings import Vehicle
from commonwatt.assets.simulation import Circumstances, DeviceReading, Setpoint
from commonwatt.assets.store.simulation import StoreDevice


class CarDevice(StoreDevice[Vehicle]):
    def run(self, now: Circumstances, order: Setpoint | None) -> tuple[DeviceReading, float]:
        stay = next((stay for stay in now.stays if stay.arrival_slot <= now.slot < stay.departure_slot), None)
        if stay is None:
            return DeviceReading(0.0), 0.0
        if now.slot == stay.arrival_slot:
            self.soc = stay.arrival_soc
        if order:
            return self.charge(order["power_kw"], self.asset.max_soc)
        return self.charge(self.asset.charge_kw, stay.target_soc)
