"""The simulated devices of a whole community follow their set-points, and add up at each connection."""

from collections.abc import Mapping, Sequence
from math import isnan, nan
from typing import NamedTuple

from commonwatt.assets.equipment import Equipment
from commonwatt.assets.registry import KINDS
from commonwatt.assets.simulation import Circumstances, Device, DeviceReading, Setpoint
from commonwatt.assets.state import Stay
from commonwatt.calendar import Day
from commonwatt.community.community import Community
from commonwatt.community.supply import by_role
from commonwatt.schema import Floats


class UnsteeredDay(NamedTuple):
    """This is one day as it would be with no set-points."""

    kw: Mapping[str, Floats]
    """As meters would show it, NaN where unknown. A member's includes all its assets but storage."""
    stays: Mapping[str, Sequence[Stay]]
    day: Day


class SimulatedDevices:
    def __init__(self, community: Community) -> None:
        self._community, plant = community, by_role(community.supply)
        assets = (asset for member in community.members for asset in member.assets)
        self._devices = {
            a.id: KINDS[a.kind].device(a) for a in (*assets, *plant.renewables, *plant.batteries)
        }
        self._devices |= {unit.id: Device(unit) for unit in plant.units}

    def run(
        self, unsteered: UnsteeredDay, slot: int, setpoints: Mapping[str, Setpoint]
    ) -> dict[str, DeviceReading]:
        """Return one slot's readings by id of member, asset and plant. Whatever is not known gives none."""
        day, metered = unsteered.day, dict[str, DeviceReading]()

        def idle_kw(name: str) -> float:
            return float(unsteered.kw[name][slot]) if name in unsteered.kw else nan

        def added_kw(asset: Equipment, household_kw: float) -> float:
            now = Circumstances(day, slot, idle_kw(asset.id), household_kw, unsteered.stays.get(asset.id, ()))
            metered[asset.id], kw = self._devices[asset.id].run(now, setpoints.get(asset.id))
            return kw

        for member in self._community.members:
            assets, net_kw = member.on(day.date).assets, idle_kw(member.id)
            made = (idle_kw(asset.id) for asset in assets if asset.is_weather_driven)
            household_kw = max(0.0, net_kw - sum(kw for kw in made if not isnan(kw)))
            if order := setpoints.get(member.id):
                net_kw += max(order["change_kw"], -household_kw)
            for asset in assets:
                net_kw += added_kw(asset, household_kw)
            metered[member.id] = DeviceReading(net_kw)
        for plant in self._community.supply:
            if plant.holds_on(day.date):
                added_kw(plant, 0.0)
        return {name: reading for name, reading in metered.items() if not isnan(reading.kw)}
