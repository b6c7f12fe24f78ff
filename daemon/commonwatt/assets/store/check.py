"""A store's charge is followed from its plug, which exposes a plan that goes both ways at once."""

from collections.abc import Iterable

import numpy as np

from commonwatt.assets.check import ScheduleAudit
from commonwatt.assets.store.settings import Outflow, StorageCase
from commonwatt.schema import Floats


def check_charge(
    store: StorageCase,
    kw: Floats,
    audit: ScheduleAudit,
    initial_soc: float,
    target_soc: float,
    *,
    is_exact: bool = False,
    stay: tuple[int, int] | None = None,
    outflow: Outflow | None = None,
    min_soc: Floats | None = None,
    max_soc: Floats | None = None,
) -> float:
    """Check one spell on the plug, which is the whole day without a `stay`, and return its wear."""
    arrival, end = stay or (0, audit.slots)
    if end <= audit.now:
        return 0.0
    first, size = max(arrival, audit.now), store.capacity_kwh
    taken, given = np.maximum(kw[first:end], 0), np.maximum(-kw[first:end], 0)
    change = audit.hours * (taken * store.charge_efficiency - given / store.discharge_efficiency)
    held = initial_soc * size + change.cumsum()
    if outflow:
        kwh, drawn = initial_soc * size, audit.hours * audit.by_slot(outflow.draw_kw)[first:end]
        for n in range(len(held)):
            held[n] = kwh = kwh * (1 - outflow.loss_per_hour) ** audit.hours + change[n] - drawn[n]
    least = store.min_soc if min_soc is None else audit.by_slot(min_soc)[first:end]
    most = store.max_soc if max_soc is None else audit.by_slot(max_soc)[first:end]
    audit.require(store.id, "min_soc", least * size - held, first)
    audit.require(store.id, "max_soc", held - most * size, first)
    # A draw can find the store empty, which is a miss of min_soc. Its plug cannot take what is not there.
    beyond = np.maximum(np.minimum(-held, -change), np.minimum(held - size, change))
    audit.require(store.id, "its capacity", beyond if outflow else np.maximum(-held, held - size), first)
    lacking = target_soc * size - (held[-1:] if held.size else np.array([initial_soc * size]))
    audit.require(
        store.id, "final_soc" if is_exact else "target_soc", abs(lacking) if is_exact else lacking, end - 1
    )
    return store.wear_cost_per_kwh * audit.hours * float(given.sum())


def check_power(
    store: StorageCase, kw: Floats, audit: ScheduleAudit, stays: Iterable[tuple[int, int]] | None = None
) -> None:
    """Check that it keeps to its ratings, and rests in its idle slots and outside any `stays`."""
    able = np.full(audit.slots, stays is None)
    for arrival, departure in stays or ():
        able[arrival:departure] = True
    able[[slot for slot in store.idle_slots if slot < audit.slots]] = False
    audit.require_power(store, kw, able * -store.discharge_kw, able * store.charge_kw, unsteered=0.0)
