"""Thermal units, once it is known when they are on: Hui et al. (2022), eq. 4 and 8."""

from dataclasses import replace

import numpy as np

from commonwatt.optimisation.commitment.case import CommitmentCase, Generator
from commonwatt.optimisation.commitment.offer import Offer, column
from commonwatt.schema import Flags


def offer(case: CommitmentCase, on: Flags | bool) -> Offer:
    units = case.generators
    return Offer.of(
        (len(units), case.slots),
        lower=on * column([unit.min_kw for unit in units]),
        upper=on * column([unit.max_kw for unit in units]),
        linear=column([unit.cost_per_kwh for unit in units]),
        quadratic=column([unit.cost_per_kw2h for unit in units]),
        fixed=on * column([unit.cost_per_hour for unit in units]),
    )


def relaxed_offer(case: CommitmentCase) -> Offer:
    """Units that may be partly on, which never costs more than any real commitment."""
    full = offer(case, True)
    nothing = np.zeros_like(full.upper)
    overhead = np.divide(full.fixed, full.upper, out=nothing.copy(), where=full.upper > 0)
    return replace(full, lower=nothing, fixed=nothing, linear=full.linear + overhead)


def startup_cost(case: CommitmentCase, on: Flags) -> float:
    before = np.hstack([column([unit.initially_on for unit in case.generators]), on[:, :-1]])
    return float((column([unit.startup_cost for unit in case.generators]) * (on > before)).sum())


def held_slots(case: CommitmentCase, unit: Generator) -> int:
    """For how many slots the unit must stay as the day finds it."""
    spell = unit.min_up_hours if unit.initially_on else unit.min_down_hours
    owed = 0 if unit.hours_in_state is None else case.slots_in(spell - unit.hours_in_state)
    return min(max(owed, case.elapsed_slots), case.slots)
