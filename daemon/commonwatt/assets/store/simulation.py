"""A simulated store follows its orders as far as its ratings and its charge allow."""

from commonwatt.assets.simulation import Device, DeviceReading
from commonwatt.assets.store.state import StorageT
from commonwatt.calendar import SLOT_HOURS


class StoreDevice(Device[StorageT]):
    def __init__(self, asset: StorageT) -> None:
        super().__init__(asset)
        self.soc = asset.initial_soc

    def charge(
        self, wanted_kw: float, full_soc: float, *, loss_per_hour: float = 0.0, draw_kw: float = 0.0
    ) -> tuple[DeviceReading, float]:
        """Live through one slot as near to this power as it can, and charge no further than `full_soc`."""
        store, kw_per_soc = self.asset, self.asset.capacity_kwh / SLOT_HOURS
        soc = self.soc * (1 - loss_per_hour) ** SLOT_HOURS - draw_kw / kw_per_soc
        most = min(store.charge_kw, max(full_soc - soc, 0) * kw_per_soc / store.charge_efficiency)
        least = min(store.discharge_kw, max(soc - store.min_soc, 0) * kw_per_soc * store.discharge_efficiency)
        kw = min(max(wanted_kw, -least), most)
        stored_kw = kw * store.charge_efficiency if kw > 0 else kw / store.discharge_efficiency
        self.soc = min(max(soc + stored_kw / kw_per_soc, 0.0), 1.0)
        return DeviceReading(kw, self.soc), kw
