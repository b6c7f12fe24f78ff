"""When thermal units may start and stop: the whole-number part of the model."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from commonwatt.optimisation.commitment import thermal
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.offer import column


def constraints(case: CommitmentCase, on: cp.Variable, start: cp.Variable) -> list[cp.Constraint]:
    """Turn-on and turn-off inequalities, in place of eq. 6 and 7 of Hui et al. (2022), which slip a sign."""
    stop = cp.Variable(on.shape)
    at_midnight = column([unit.initially_on for unit in case.generators]) * np.eye(1, case.slots)
    before = on @ sparse.eye_array(case.slots, k=1, format="csc") + at_midnight
    rows = [on - before == start - stop, start >= 0, stop >= 0]
    for n, unit in enumerate(case.generators):
        rows.append(_recent(case, unit.min_up_hours) @ start[n] <= on[n])
        rows.append(_recent(case, unit.min_down_hours) @ stop[n] <= 1 - on[n])
        if held := thermal.held_slots(case, unit):
            rows.append(on[n, :held] == float(unit.initially_on))
    return rows


def _recent(case: CommitmentCase, hours: float) -> sparse.csr_array:
    """Sums, for each slot, over the spell of this length that ends with it."""
    length = max(case.slots_in(hours), 1)
    return sparse.csr_array(np.tri(case.slots) - np.tri(case.slots, k=-length))
