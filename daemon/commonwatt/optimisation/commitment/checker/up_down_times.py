"""A thermal unit keeps its minimum times up and down, and pays for its starts."""

import math
from itertools import groupby

from commonwatt.optimisation.commitment.case import CommitmentCase, Generator
from commonwatt.optimisation.commitment.checker.audit import TOLERANCE, require


def startup_cost(case: CommitmentCase, unit: Generator, on: tuple[bool, ...]) -> float:
    """Check when a unit switches, and return its starts' cost. Without `hours_in_state` it starts cold."""
    state, hours = unit.initially_on, math.inf if unit.hours_in_state is None else unit.hours_in_state
    if state and unit.out_slots:
        state, hours = False, 0.0
    if (not state) in on[: case.elapsed_slots]:
        require(False, f"{unit.id} switches in the past in slot {on.index(not state)}")
    if unit.must_run:
        rests = 0 if state else case.slots_in(max(unit.min_down_hours - hours, 0))
        first = 0 if state else max(rests, unit.out_slots, case.elapsed_slots)
        require(
            [running or slot < first for slot, running in enumerate(on)], f"{unit.id} must run, and is off"
        )

    cost, slot = 0.0, 0
    for running, spell in groupby(on):
        if running != state:
            if hours < (unit.min_up_hours if state else unit.min_down_hours) - TOLERANCE:
                require(False, f"{unit.id} {'starts' if running else 'stops'} too soon in slot {slot}")
            cost += _start_after(unit, hours) if running else 0.0
            state, hours = running, 0.0
        length = len(list(spell))
        hours, slot = hours + length * case.hours, slot + length
    return cost


def _start_after(unit: Generator, hours_off: float) -> float:
    colder = [start.cost for start in unit.cold_starts if hours_off >= start.after_hours - TOLERANCE]
    return colder[-1] if colder else unit.startup_cost
