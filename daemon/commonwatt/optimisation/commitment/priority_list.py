"""A commitment that needs no solver: the cheapest units first, until the baseline and reserve are covered."""

import numpy as np

from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.optimisation.commitment.system import System
from commonwatt.schema import Flags, Floats


def commit(system: System) -> Flags:
    fleet, offers = system.fleet, system.offers
    on = fleet.forced[0].copy()
    most = (fleet.least + fleet.span)[:, 0]
    others_kw = offers.renewables.upper.sum(axis=0) + offers.grid.upper.sum(axis=0)
    # Only thermal units hold reserve, however much else there is.
    missing_kw = (system.case.need_kw - others_kw).clip(0) + system.reserve_kw - most @ on
    price = np.divide(
        fleet.hourly_cost(fleet.span)[:, 0], most, out=np.full_like(most, np.inf), where=most > 0
    )
    for n in np.argsort(price, kind="stable").tolist():
        must = on[n].copy()
        on[n] = _within_spells(fleet, n, _with_time_to_ramp(fleet, n, (missing_kw > 0) & (most[n] > 0)))
        missing_kw = missing_kw + must * most[n] - _reach_kw(fleet, n, on[n])
    return on


def covering(fleet: Fleet, wanted: Flags) -> Flags:
    """On when wanted, as far as that is allowed, and for as much longer as least times up and down demand."""
    return np.array([_within_spells(fleet, n, row) for n, row in enumerate(wanted)], np.bool_).reshape(
        wanted.shape
    )


def _within_spells(fleet: Fleet, n: int, wanted: Flags) -> Flags:
    must, may = fleet.forced
    wanted, up, down = (wanted | must[n]) & may[n], int(fleet.up[n, 0]), int(fleet.down[n, 0])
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
    """Early enough to be at full power when wanted, and late enough to come down from it."""
    span = fleet.span[n, 0]
    lead, lag = (
        0 if edge >= span else int(np.clip(np.ceil((span - edge) / (ramp or span)), 1, len(wanted)))
        for edge, ramp in ((fleet.at_start[n, 0], fleet.rise[n, 0]), (fleet.last[n, 0], fleet.fall[n, 0]))
    )
    return np.convolve(wanted, np.ones(lead + lag + 1))[lead : lead + len(wanted)].astype(np.bool_)


def _reach_kw(fleet: Fleet, n: int, on: Flags) -> Floats:
    """The most that the unit could produce, going up as fast as it can."""
    kw, before, running = np.zeros(len(on)), fleet.initial[n, 0], fleet.was_on[n, 0]
    for slot in np.arange(len(on)):
        before = np.fmin(before + fleet.rise[n, 0] if running else fleet.at_start[n, 0], fleet.span[n, 0])
        running = on[slot]
        kw[slot] = running * (fleet.least[n, 0] + before)
    return kw
