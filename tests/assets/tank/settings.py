"""A tank has a standing loss, and one bath a day for which it must be ready."""

from typing import Literal

import numpy as np

from commonwatt.assets.store.settings import Outflow, StorageAsset, StorageCase
from commonwatt.calendar import Day
from commonwatt.schema import Fraction, NonNegative, NonNegativeSeries, TimeOfDay


class Tank(StorageAsset):
    kind: Literal["tank"]
    discharge_kw: Literal[0] = 0
    loss_per_hour: Fraction = 0.01
    bath_at: TimeOfDay = 19 * 60
    bath_kwh: NonNegative = 4.0
    ready_soc: Fraction = 0.8

    def bath_slot(self, day: Day) -> int:
        return day.slot(day.at(self.bath_at))

    def draw_kw(self, day: Day):
        return 4 * self.bath_kwh * (np.arange(day.slots) == self.bath_slot(day))


class TankCase(StorageCase, Outflow):
    kind: Literal["tank"]
    final_soc: Fraction = 0.0
    least_soc: NonNegativeSeries | None = None
