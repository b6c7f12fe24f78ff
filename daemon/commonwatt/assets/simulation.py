"""A device is simulated equipment. It follows set-points, and says what its meter then shows."""

from collections.abc import Mapping, Sequence
from math import isnan, nan
from typing import Generic, NamedTuple

from commonwatt.assets.state import EquipmentT, Stay
from commonwatt.calendar import Day

# As in a `setpoint` message: `power_kw` and `change_kw`.
Setpoint = Mapping[str, float]


class Circumstances(NamedTuple):
    """This is one slot as a device finds it."""

    day: Day
    slot: int
    idle_kw: float
    """What its meter would show with no set-point; NaN if that is not known."""
    household_kw: float
    """The demand of its whole household with no set-points."""
    stays: Sequence[Stay]


class DeviceReading(NamedTuple):
    kw: float
    soc: float = nan


class Device(Generic[EquipmentT]):
    """By default, a device does exactly as it is told."""

    def __init__(self, asset: EquipmentT) -> None:
        self.asset = asset

    def run(self, now: Circumstances, order: Setpoint | None) -> tuple[DeviceReading, float]:
        """Live through one slot. Return its reading, and what it adds to its connection's unsteered power."""
        kw = order["power_kw"] if order else now.idle_kw
        return DeviceReading(kw), kw if isnan(now.idle_kw) else kw - now.idle_kw
