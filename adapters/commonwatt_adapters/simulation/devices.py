"""How simulated equipment follows its set-points, and what its meters then show."""

from collections.abc import Mapping, Sequence
from math import isnan, nan
from typing import NamedTuple

from commonwatt.assets.settings import Battery, Renewable, ShiftableLoad, Vehicle
from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.metering.facts import Stay
from commonwatt.schema import Floats

# As in a `setpoint` message: `power_kw` and `change_kw`.
Setpoint = Mapping[str, float]


class UnsteeredDay(NamedTuple):
    """One day as it would be with no set-points."""

    kw: Mapping[str, Floats]
    """As meters would show it, NaN where unknown. A member's includes all its assets but storage."""
    stays: Mapping[str, Sequence[Stay]]


class DeviceReading(NamedTuple):
    kw: float
    soc: float = nan


class SimulatedDevices:
    def __init__(self, community: Community) -> None:
        self._community = community
        stores = (owner for owner in community.by_id.values() if isinstance(owner, Battery | Vehicle))
        self._soc = {store.id: store.initial_soc for store in stores}

    def run(
        self, day: UnsteeredDay, slot: int, setpoints: Mapping[str, Setpoint]
    ) -> dict[str, DeviceReading]:
        """By id of member, asset and plant. Whatever is not known gives no reading."""
        alone = {name: float(day.kw[name][slot]) if name in day.kw else nan for name in self._community.by_id}
        metered: dict[str, DeviceReading] = {}
        for member in self._community.members:
            metered |= self._home(member, alone, day, slot, setpoints)
        for plant in self._community.supply:
            order = setpoints.get(plant.id)
            if isinstance(plant, Renewable):
                metered[plant.id] = DeviceReading(_curtailed(alone[plant.id], order))
            elif isinstance(plant, Battery):
                metered[plant.id] = self._store(plant, (), slot, order)
            else:
                metered[plant.id] = DeviceReading(order["power_kw"] if order else alone[plant.id])
        return {name: reading for name, reading in metered.items() if not isnan(reading.kw)}

    def _home(
        self,
        member: Member,
        alone: Mapping[str, float],
        day: UnsteeredDay,
        slot: int,
        setpoints: Mapping[str, Setpoint],
    ) -> dict[str, DeviceReading]:
        metered, net_kw = {}, alone[member.id]
        if order := setpoints.get(member.id):
            net_kw += max(order["change_kw"], -_demand_kw(member, None, alone))
        for asset in member.assets:
            order, idle_kw = setpoints.get(asset.id), alone[asset.id]
            if isinstance(asset, Renewable):
                metered[asset.id] = DeviceReading(_curtailed(idle_kw, order))
                net_kw += 0.0 if isnan(idle_kw) else metered[asset.id].kw - idle_kw
            elif isinstance(asset, ShiftableLoad):
                shift_kw = max(order["change_kw"], -_demand_kw(member, asset, alone)) if order else 0.0
                metered[asset.id] = DeviceReading(idle_kw + shift_kw)
                net_kw += shift_kw
            else:
                metered[asset.id] = self._store(asset, day.stays.get(asset.id, ()), slot, order)
                net_kw += metered[asset.id].kw
        return {member.id: DeviceReading(net_kw), **metered}

    def _store(
        self, store: Battery | Vehicle, stays: Sequence[Stay], slot: int, order: Setpoint | None
    ) -> DeviceReading:
        """With no order a battery rests, and a car charges straight to its target."""
        if isinstance(store, Battery):
            return self._charge(store, order["power_kw"] if order else 0.0, store.max_soc)
        stay = next((stay for stay in stays if stay.arrival_slot <= slot < stay.departure_slot), None)
        if stay is None:
            return DeviceReading(0.0)
        if slot == stay.arrival_slot:
            self._soc[store.id] = stay.arrival_soc
        if order:
            return self._charge(store, order["power_kw"], store.max_soc)
        return self._charge(store, store.charge_kw, stay.target_soc)

    def _charge(self, store: Battery | Vehicle, wanted_kw: float, full: float) -> DeviceReading:
        soc, kw_per_soc = self._soc[store.id], store.capacity_kwh / SLOT_HOURS
        most = min(store.charge_kw, max(full - soc, 0) * kw_per_soc / store.charge_efficiency)
        least = min(store.discharge_kw, max(soc - store.min_soc, 0) * kw_per_soc * store.discharge_efficiency)
        kw = min(max(wanted_kw, -least), most)
        stored_kw = kw * store.charge_efficiency if kw > 0 else kw / store.discharge_efficiency
        self._soc[store.id] = min(max(soc + stored_kw / kw_per_soc, 0.0), 1.0)
        return DeviceReading(kw, self._soc[store.id])


def _curtailed(idle_kw: float, order: Setpoint | None) -> float:
    """An order that asks for no change is no cap: the plant makes all that it can."""
    return max(idle_kw, order["power_kw"]) if order and order["change_kw"] > 0 else idle_kw


def _demand_kw(member: Member, load: ShiftableLoad | None, alone: Mapping[str, float]) -> float:
    """A load with no readings of its own is the household's demand."""
    if load and not isnan(alone[load.id]):
        return alone[load.id]
    made = (alone[asset.id] for asset in member.assets if isinstance(asset, Renewable))
    return max(0.0, alone[member.id] - sum(kw for kw in made if not isnan(kw)))
