"""A battery's state is that of any store, but in hindsight it may have had charge and capacity to spare."""

import numpy as np

from commonwatt.assets.battery.settings import Battery, BatteryCase
from commonwatt.assets.state import Movement
from commonwatt.assets.store.charge import soc_before
from commonwatt.assets.store.settings import StorageCase
from commonwatt.assets.store.state import StoreState, slots_without
from commonwatt.calendar import SLOT_HOURS
from commonwatt.schema import Flags, Floats


class BatteryState(StoreState[Battery]):
    case_type = BatteryCase

    def _spare_kwh(self, movement: Movement) -> Floats:
        """The range that it left unused counts as far as others left work undone."""
        battery = self.asset
        start = soc_before(battery, self.measured_soc, movement.shown_kw, battery.initial_soc)
        soc = start + self._path_kwh(movement.shown_kw) / battery.capacity_kwh
        unused: Floats = battery.capacity_kwh * np.array(
            [soc.min() - battery.min_soc, battery.max_soc - soc.max()]
        )
        return unused.clip(0, SLOT_HOURS * max(movement.others_left_kw.sum(), 0))

    def realised(self, seen: Flags, may_curtail: bool) -> tuple[StorageCase, Floats] | None:
        if not seen.any():
            return None
        kw = np.where(seen, self.metered_kw, 0.0)
        start, end = self._realised_socs(kw, 0, len(kw), self.asset.initial_soc)
        levels = {"initial_soc": start, "final_soc": end, **self._widened(start, end)}
        return self.case(idle_slots=slots_without(seen), **levels), kw
