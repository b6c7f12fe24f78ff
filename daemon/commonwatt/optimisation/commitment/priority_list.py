"""A commitment that needs no solver: the cheapest units first, until the baseline is covered."""

import numpy as np

from commonwatt.optimisation.commitment import grid, renewables, thermal
from commonwatt.optimisation.commitment.case import CommitmentCase, Generator
from commonwatt.schema import Flags


def commit(case: CommitmentCase) -> Flags:
    missing_kw = case.need_kw - renewables.available_kw(case).sum(axis=0) - grid.offer(case).upper.sum(axis=0)
    on = np.zeros((len(case.generators), case.slots), dtype=np.bool_)
    for n, unit in sorted(enumerate(case.generators), key=lambda pair: _full_load_price(pair[1])):
        on[n] = _within_spells(case, unit, missing_kw > 0)
        missing_kw = missing_kw - on[n] * unit.max_kw
    return on


def _full_load_price(unit: Generator) -> float:
    if unit.max_kw == 0:
        return np.inf
    return unit.cost_per_hour / unit.max_kw + unit.cost_per_kwh + unit.cost_per_kw2h * unit.max_kw


def _within_spells(case: CommitmentCase, unit: Generator, wanted: Flags) -> Flags:
    """On when wanted, and for as much longer as its least times up and down demand."""
    up, down = case.slots_in(unit.min_up_hours), case.slots_in(unit.min_down_hours)
    running, free_from = unit.initially_on, thermal.held_slots(case, unit)
    on = np.zeros_like(wanted)
    for slot in range(case.slots):
        if slot >= free_from:
            if running:
                running = bool(wanted[slot : slot + max(down, 1)].any())
            elif wanted[slot]:
                running, free_from = True, slot + up
        on[slot] = running
    return on
