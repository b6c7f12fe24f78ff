"""This module puts the operator's plant and network into a day's case."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from commonwatt.arrays import first_known
from commonwatt.assets.store.settings import StorageLimits
from commonwatt.community.network import Network
from commonwatt.community.supply import RenewablePlant, StoragePlant, ThermalUnit, UnitLimits, by_role
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.coupon.prices import CouponDay, CouponPlanned
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.commitment.case import Generator, LoadedBus, LoadedNetwork, RenewableOffer, Store
from commonwatt.schema import Flags, Floats


def plant_of(outlook: Outlook, history: Sequence[CouponDay]) -> dict[str, Any]:
    """Return the keys of a case that list its plant."""
    units, renewables, batteries = by_role(outlook.facts.supply)
    last = _last_planned({unit.id for unit in units}, history)
    return {
        "generators": tuple(_generator(unit, outlook, last.get(unit.id)) for unit in units),
        "renewables": tuple(_renewable(plant, outlook) for plant in renewables),
        "storage": tuple(_store(plant, outlook) for plant in batteries),
    }


def plant_kw(facts: Facts, name: str) -> Floats:
    """Return what a plant drew, by its meter or else by its order, with NaN in a slot with neither."""
    return first_known(facts.energy.kw(name), facts.orders[name].power_kw if name in facts.orders else None)


def is_out(facts: Facts, name: str) -> Flags:
    return facts.out.get(name, np.zeros(facts.day.slots, np.bool_))


def out_slots(facts: Facts, name: str, slot: int) -> int:
    """Count the slots from this one for which a plant or a line stays out."""
    return int(np.argmin([*is_out(facts, name)[slot:], False]))


def loaded(
    network: Network, parts: Iterable[tuple[str | None, Floats, Floats]], facts: Facts, slot: int
) -> LoadedNetwork:
    """Load the network with each member's bus, demand and feed-in.

    A bus that has left the network counts as the first.
    """
    kw = {bus.id: np.zeros((2, facts.day.slots)) for bus in network.buses}
    for bus, *power in parts:
        kw[bus if bus in kw else network.buses[0].id] += power
    return LoadedNetwork(
        buses=tuple(
            LoadedBus(id=bus.id, zone=bus.zone, demand_share=kw[bus.id][0], feed_in_share=kw[bus.id][1])
            for bus in network.buses
        ),
        lines=network.lines,
        outages=network.outages,
        lines_out=tuple(line.id for line in network.lines if out_slots(facts, line.id, slot)),
    )


def left_by(planned: CouponPlanned, name: str) -> dict[str, Any]:
    """Return the keys of a generator that say how this plan leaves it."""
    case, on = planned.case, planned.plan.on[name]
    unit = next(unit for unit in case.generators if unit.id == name)
    hours = None if unit.hours_in_state is None else unit.hours_in_state + case.slots * case.hours
    for slots, state in enumerate(reversed((unit.initially_on, *on))):
        if state != on[-1]:
            hours = slots * case.hours
            break
    last_kw = float(planned.plan.generation_kw[name][-1])
    return {"initially_on": on[-1], "hours_in_state": hours, "initial_kw": last_kw}


def _last_planned(units: set[str], history: Sequence[CouponDay]) -> dict[str, CouponDay]:
    last: dict[str, CouponDay] = {}
    for day in reversed(history) if units else ():
        last = dict.fromkeys(day.planned.plan.on if day.planned else (), day) | last
        if units <= last.keys():
            break
    return last


def _generator(unit: ThermalUnit, outlook: Outlook, last: CouponDay | None) -> Generator:
    """Return the unit as the newest plan leaves it.

    It is taken to stay so through any days that had no plan.
    """
    facts, keys = outlook.facts, {name: getattr(unit, name) for name in ("id", *UnitLimits.model_fields)}
    if last and last.planned:
        keys |= left_by(last.planned, unit.id)
        idle_hours = (facts.day.start - last.facts.day.end) / 3600
        if keys["hours_in_state"] is not None:
            keys["hours_in_state"] += idle_hours
        # Its limits may have been changed since, and after a pause its output is not known.
        is_known = keys["initially_on"] and not idle_hours and not outlook.elapsed
        keys["initial_kw"] = min(max(keys["initial_kw"], unit.min_kw), unit.max_kw) if is_known else None
    if out := out_slots(facts, unit.id, outlook.elapsed):
        keys |= {"out_slots": outlook.elapsed + out, "initially_on": False}
        keys |= {"hours_in_state": None, "initial_kw": None}
    return Generator(**keys)


def as_renewable(plant: RenewablePlant, available_kw: Floats) -> RenewableOffer:
    return RenewableOffer(
        available_kw=available_kw,
        min_kw=np.array(plant.min_kw),
        **plant.model_dump(include={"id", "bus", "curtailable", "curtailment_cost_per_kwh"}),
    )


def as_store(plant: StoragePlant) -> Store:
    keys = plant.model_dump(include={"id", "bus", *StorageLimits.model_fields})
    return Store(**keys | {"initial_soc": min(max(plant.initial_soc, plant.min_soc), plant.max_soc)})


def _renewable(plant: RenewablePlant, outlook: Outlook) -> RenewableOffer:
    return as_renewable(plant, outlook.forecast_kw[plant.id].clip(0) * ~is_out(outlook.facts, plant.id))


def _store(plant: StoragePlant, outlook: Outlook) -> Store:
    is_idle = out_slots(outlook.facts, plant.id, outlook.elapsed)
    return as_store(plant).model_copy(update={"charge_kw": 0.0, "discharge_kw": 0.0} if is_idle else {})
