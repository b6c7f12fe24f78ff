"""A store's state of charge is measured where it was reported, and reckoned from its power where not."""

import numpy as np

from commonwatt.assets.store.settings import Outflow, StorageLimits
from commonwatt.calendar import SLOT_HOURS
from commonwatt.schema import Floats


def gained(store: StorageLimits, power_kw: Floats) -> Floats:
    """Return what the power at the plug adds to the state of charge in each slot."""
    efficiency = np.where(power_kw > 0, store.charge_efficiency, 1 / store.discharge_efficiency)
    return SLOT_HOURS * power_kw * efficiency / store.capacity_kwh


def retention(outflow: Outflow | None) -> float:
    """Return the part of its charge that a store keeps over one slot."""
    return float((1 - outflow.loss_per_hour) ** SLOT_HOURS) if outflow else 1.0


def soc_after(
    store: StorageLimits, measured: Floats, power_kw: Floats, assumed: float, outflow: Outflow | None = None
) -> float:
    """Return the charge after these slots. `measured` is at their boundaries, and `assumed` at the first."""
    known = np.flatnonzero(~np.isnan(measured))
    soc, since = (float(measured[known[-1]]), known[-1]) if len(known) else (assumed, 0)
    changes, kept = gained(store, power_kw), retention(outflow)
    if outflow:
        draw_kw = outflow.draw_kw[: len(changes)] if outflow.draw_kw.ndim else outflow.draw_kw
        changes -= SLOT_HOURS * draw_kw / store.capacity_kwh
    for change in changes[since:].tolist():
        soc = min(max(kept * soc + change, 0.0), 1.0)
    return min(max(soc, 0.0), 1.0)


def soc_before(store: StorageLimits, measured: Floats, power_kw: Floats, assumed: float) -> float:
    """Return the charge before these slots. Unmeasured, it is as near `assumed` as it can be."""
    path = np.append(0.0, gained(store, power_kw).cumsum())
    known = np.flatnonzero(~np.isnan(measured))
    if len(known):
        soc = measured[known[0]] - path[known[0]]
    else:
        soc = np.clip(assumed, store.min_soc - path.min(), store.max_soc - path.max())
    return float(np.clip(soc, 0, 1))
