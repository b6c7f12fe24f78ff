"""The charge of batteries and cars: measured where it was reported, and reckoned from power where not."""

import numpy as np

from commonwatt.assets.settings import StorageLimits, Vehicle
from commonwatt.calendar import SLOT_HOURS
from commonwatt.metering.facts import Stay
from commonwatt.schema import Floats


def gained(store: StorageLimits, power_kw: Floats) -> Floats:
    """The change in the state of charge over each slot."""
    efficiency = np.where(power_kw > 0, store.charge_efficiency, 1 / store.discharge_efficiency)
    return SLOT_HOURS * power_kw * efficiency / store.capacity_kwh


def soc_after(store: StorageLimits, measured: Floats, power_kw: Floats, assumed: float) -> float:
    """The charge after these slots. `measured` is at their boundaries, and `assumed` at the first."""
    known = np.flatnonzero(~np.isnan(measured))
    soc, since = (float(measured[known[-1]]), known[-1]) if len(known) else (assumed, 0)
    for change in gained(store, power_kw[since:]).tolist():
        soc = min(max(soc + change, 0.0), 1.0)
    return min(max(soc, 0.0), 1.0)


def soc_before(store: StorageLimits, measured: Floats, power_kw: Floats, assumed: float) -> float:
    """The charge before these slots. Unmeasured, it is the nearest to `assumed` that the power allows."""
    path = np.append(0.0, gained(store, power_kw).cumsum())
    known = np.flatnonzero(~np.isnan(measured))
    if len(known):
        soc = measured[known[0]] - path[known[0]]
    else:
        soc = np.clip(assumed, store.min_soc - path.min(), store.max_soc - path.max())
    return float(np.clip(soc, 0, 1))


def due_soc(car: Vehicle, stay: Stay, slot: int) -> float:
    """The charge at an even pace from arrival to departure.

    A day's plan ends at midnight. This is what it hands to the next, which can work it out for itself.
    """
    slots = min(max(slot, stay.arrival_slot), stay.departure_slot) - stay.arrival_slot
    pace = max(stay.target_soc - stay.arrival_soc, 0) / max(stay.departure_slot - stay.arrival_slot, 1)
    return reachable_soc(car, stay.arrival_soc, stay.arrival_soc + pace * slots, slots)


def reachable_soc(car: Vehicle, soc: float, wanted: float, slots: int) -> float:
    return min(wanted, soc + slots * float(gained(car, np.array(car.charge_kw))), 1.0)
