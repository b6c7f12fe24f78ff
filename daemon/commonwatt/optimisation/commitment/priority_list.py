"""A commitment that needs no solver: the cheapest units first, until the baseline and reserve are covered."""

import numpy as np

from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.optimisation.commitment.system import System
from commonwatt.schema import Flags, Floats


def commit(system: System) -> Flags:
    fleet, offers = system.fleet, system.offers
    on, may = fleet.forced[0].copy(), fleet.forced[1]
    most = (fleet.least + fleet.span)[:, 0]
    others_kw = offers.renewables.upper.sum(axis=0) + offers.grid.upper.sum(axis=0)
    # Only thermal units hold reserve, however much else there is.
    missing_kw = (system.case.need_kw - others_kw).clip(0) + system.reserve_kw - most @ on
    price = np.divide(
        fleet.hourly_cost(fleet.span)[:, 0], most, out=np.full_like(most, np.inf), where=most > 0
    )
    for n in np.argsort(price, kind="stable").tolist():
        must = on[n].copy()
        on[n] = _within_spells(fleet, n, (missing_kw > 0) & (most[n] > 0), must, may[n])
        missing_kw = missing_kw + must * most[n] - _reach_kw(fleet, n, on[n])
    return on


def _within_spells(fleet: Fleet, n: int, wanted: Flags, must: Flags, may: Flags) -> Flags:
    """On when wanted, early and late enough to ramp, and for as much longer as its least times demand."""
    on, running, free_from = np.zeros_like(wanted), bool(fleet.was_on[n, 0]), 0
    lead, lag = (
        int(min(np.ceil((fleet.span[n, 0] - first[n, 0]) / ramp[n, 0]), len(on)))
        if first[n, 0] < fleet.span[n, 0] and 0 < ramp[n, 0] < np.inf
        else int(first[n, 0] < fleet.span[n, 0])
        for first, ramp in ((fleet.at_start, fleet.rise), (fleet.last, fleet.fall))
    )
    wanted = np.convolve(wanted, np.ones(lead + lag + 1))[lead : lead + len(on)] > 0
    wanted = (wanted | must) & may
    for slot in range(len(on)):
        if slot >= free_from:
            if running:
                running = bool(wanted[slot : slot + int(fleet.down[n, 0])].any())
            elif wanted[slot]:
                running, free_from = True, slot + int(fleet.up[n, 0])
        on[slot] = running
    return on


def _reach_kw(fleet: Fleet, n: int, on: Flags) -> Floats:
    """The most that the unit could produce, going up as fast as it can."""
    kw, before, running = np.zeros(len(on)), fleet.initial[n, 0], fleet.was_on[n, 0]
    for slot in np.arange(len(on)):
        before = np.fmin(before + fleet.rise[n, 0] if running else fleet.at_start[n, 0], fleet.span[n, 0])
        running = on[slot]
        kw[slot] = running * (fleet.least[n, 0] + before)
    return kw
