"""A priority list needs no solver: it commits the cheapest units until baseline and reserve are covered."""

import numpy as np

from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.optimisation.commitment.system import PowerSystem
from commonwatt.schema import Flags, Floats


def commit(system: PowerSystem) -> Flags:
    fleet, offers = system.fleet, system.offers
    on = fleet.forced[0].copy()
    most = (fleet.min_kw + fleet.range_kw)[:, 0]
    others_kw = offers.renewables.upper.sum(axis=0) + offers.grid.upper.sum(axis=0)
    # Only thermal units hold reserve, however much else there is.
    missing_kw = (system.case.need_kw - others_kw).clip(0) + system.reserve_kw - most @ on
    price = np.divide(
        fleet.hourly_cost(fleet.range_kw)[:, 0], most, out=np.full_like(most, np.inf), where=most > 0
    )
    for n in np.argsort(price, kind="stable").tolist():
        must = on[n].copy()
        on[n] = _with_minimum_times(fleet, n, _with_time_to_ramp(fleet, n, (missing_kw > 0) & (most[n] > 0)))
        missing_kw = missing_kw + must * most[n] - _reach_kw(fleet, n, on[n])
    return on


def covering(fleet: Fleet, wanted: Flags) -> Flags:
    """Run units when wanted, where that is allowed, and for as much longer as their minimum times demand."""
    return np.array([_with_minimum_times(fleet, n, row) for n, row in enumerate(wanted)], np.bool_).reshape(
        wanted.shape
    )


def _with_minimum_times(fleet: Fleet, n: int, wanted: Flags) -> Flags:
    must, may = fleet.forced
    wanted, up, down = (
        (wanted | must[n]) & may[n],
        int(fleet.min_up_slots[n, 0]),
        int(fleet.min_down_slots[n, 0]),
    )
    on, running, free_from = np.zeros(len(wanted), np.bool_), bool(fleet.was_on[n, 0]), 0
    for slot in range(len(on)):
        if slot >= free_from:
            if running:
                running = bool(wanted[slot : slot + down].any())
            elif wanted[slot]:
                running, free_from = True, slot + up
        on[slot] = running
    return on


def _with_time_to_ramp(fleet: Fleet, n: int, wanted: Flags) -> Flags:
    """Start early enough to be at full power when wanted, and stop late enough to come down from it."""
    span = fleet.range_kw[n, 0]
    lead, lag = (
        0 if edge >= span else int(np.clip(np.ceil((span - edge) / (ramp or span)), 1, len(wanted)))
        for edge, ramp in (
            (fleet.startup_kw[n, 0], fleet.ramp_up_kw[n, 0]),
            (fleet.last_output_kw[n, 0], fleet.ramp_down_kw[n, 0]),
        )
    )
    return np.convolve(wanted, np.ones(lead + lag + 1))[lead : lead + len(wanted)].astype(np.bool_)


def _reach_kw(fleet: Fleet, n: int, on: Flags) -> Floats:
    """Return the most that the unit could produce, ramping up as fast as it can."""
    kw, before, running = np.zeros(len(on)), fleet.initial_kw[n, 0], fleet.was_on[n, 0]
    for slot in np.arange(len(on)):
        before = np.fmin(
            before + fleet.ramp_up_kw[n, 0] if running else fleet.startup_kw[n, 0], fleet.range_kw[n, 0]
        )
        running = on[slot]
        kw[slot] = running * (fleet.min_kw[n, 0] + before)
    return kw
