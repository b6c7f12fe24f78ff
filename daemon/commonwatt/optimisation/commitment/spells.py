"""When thermal units start and stop, and what their starts cost: the whole-number part of the model."""

import numpy as np

from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.optimisation.commitment.matrix import ABSENT, Matrix, earlier
from commonwatt.schema import Flags

# Nearer than this to on or off is rounding.
WHOLE = 1e-6


class Spells:
    """Only `on` has to be whole. Starts and stops then are too."""

    def __init__(self, matrix: Matrix, fleet: Fleet) -> None:
        self._matrix, self._fleet = matrix, fleet
        self.must, self.may = must, may = fleet.forced
        must_before, may_before = (np.hstack([fleet.was_on, each[:, :-1]]) for each in (must, may))
        self._coldest = fleet.start_cost(np.full_like(fleet.span, np.inf))

        self.on = matrix.columns(may, must, 1.0, fleet.least_cost, unit=1.0)
        self.start = matrix.columns(may & ~must_before, 0.0, 1.0, self._coldest / fleet.case.hours, unit=1.0)
        self.stop = matrix.columns(may_before & ~must, 0.0, 1.0, unit=1.0)
        self._add_spells(~(must & must_before) & (may | may_before))
        self._add_warm_starts()

    def _add_spells(self, free: Flags) -> None:
        """Turn-on and turn-off inequalities. Eq. 6 and 7 of Hui et al. (2022) slip a sign."""
        matrix, fleet, on = self._matrix, self._fleet, self.on
        before = 1.0 * fleet.was_on * (np.arange(fleet.case.slots) == 0)
        change = [(on, 1.0), (earlier(on), -1.0), (self.start, -1.0), (self.stop, 1.0)]
        matrix.rows(free, change, before, before, unit=1.0)
        starts = [(earlier(self.start, n), n < fleet.up) for n in range(int(fleet.up.max(initial=1)))]
        matrix.rows(self.may & ~self.must, [*starts, (on, -1.0)], upper=0.0, unit=1.0)
        stops = [(earlier(self.stop, n), n < fleet.down) for n in range(int(fleet.down.max(initial=1)))]
        matrix.rows(self.may & ~self.must, [*stops, (on, 1.0)], upper=1.0, unit=1.0)

    def _add_warm_starts(self) -> None:
        """Every start is charged as the coldest, and earns a rebate if it is matched with a recent stop.

        This is the matching of Knueven, Ostrowski and Watson (2020).
        """
        matrix, fleet, hours = self._matrix, self._fleet, self._fleet.case.hours
        slots = np.arange(fleet.case.slots)
        rebate = (self._coldest - fleet.start_cost(slots * hours + 0 * fleet.span)) * (slots >= fleet.down)
        first_rebate = (
            self._coldest - fleet.start_cost(slots * hours + fleet.hours_in_state)
        ) * ~fleet.was_on
        can_start, cools = self.start != ABSENT, rebate.any(axis=1, keepdims=True)

        first = matrix.columns(can_start & (first_rebate > 0), 0.0, 1.0, -first_rebate / hours, unit=1.0)
        once = matrix.rows((first != ABSENT).any(axis=1, keepdims=True), upper=1.0, unit=1.0)
        matrix.put(once, [(first, 1.0)])
        by_start = [(first, 1.0), (self.start, -1.0)]
        starts = matrix.rows(can_start & (cools | (first != ABSENT)), by_start, upper=0.0, unit=1.0)
        stops = matrix.rows((self.stop != ABSENT) & cools, [(self.stop, -1.0)], upper=0.0, unit=1.0)
        for rest in np.flatnonzero(rebate.any(axis=0)).tolist():
            saved, stopped = rebate[:, [rest]], earlier(stops, rest)
            match = matrix.columns(
                can_start & (stopped != ABSENT) & (saved > 0), 0.0, 1.0, -saved / hours, unit=1.0
            )
            matrix.put(starts, [(match, 1.0)])
            matrix.put(stopped, [(match, 1.0)])
