"""The integer part of the model says when thermal units start and stop, and what their starts cost."""

import numpy as np

from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.schema import Flags
from commonwatt.solver.formulation import ABSENT, Formulation, shifted

# A unit that is nearer than this to on or off is taken to be so.
INTEGER_TOLERANCE = 1e-6


class UnitStatus:
    """Only `on` has to be integer, as starts and stops then are too."""

    def __init__(self, program: Formulation, fleet: Fleet) -> None:
        self._program, self._fleet = program, fleet
        self.must, self.may = must, may = fleet.forced
        must_before, may_before = (np.hstack([fleet.was_on, each[:, :-1]]) for each in (must, may))
        self._coldest = fleet.start_cost(np.full_like(fleet.range_kw, np.inf))

        self.on = program.add_columns(must, 1.0, fleet.cost_at_min, where=may, unit=1.0)
        self.start = program.add_columns(
            0.0, 1.0, self._coldest / fleet.case.hours, where=may & ~must_before, unit=1.0
        )
        self.stop = program.add_columns(0.0, 1.0, where=may_before & ~must, unit=1.0)
        self._add_minimum_times(~(must & must_before) & (may | may_before))
        self._add_warm_starts()

    def _add_minimum_times(self, free: Flags) -> None:
        """Add the turn-on and turn-off inequalities. Eq. 6 and 7 of Hui et al. (2022) have a wrong sign."""
        program, fleet, on = self._program, self._fleet, self.on
        before = 1.0 * fleet.was_on * (np.arange(fleet.case.slots) == 0)
        change = [(on, 1.0), (shifted(on), -1.0), (self.start, -1.0), (self.stop, 1.0)]
        program.add_rows(change, before, before, where=free, unit=1.0)
        starts = [
            (shifted(self.start, n), n < fleet.min_up_slots)
            for n in range(int(fleet.min_up_slots.max(initial=1)))
        ]
        program.add_rows([*starts, (on, -1.0)], upper=0.0, where=self.may & ~self.must, unit=1.0)
        stops = [
            (shifted(self.stop, n), n < fleet.min_down_slots)
            for n in range(int(fleet.min_down_slots.max(initial=1)))
        ]
        program.add_rows([*stops, (on, 1.0)], upper=1.0, where=self.may & ~self.must, unit=1.0)

    def _add_warm_starts(self) -> None:
        """Every start is charged as the coldest, and earns a rebate if it is matched with a recent stop.

        This is the matching of Knueven, Ostrowski and Watson (2020).
        """
        program, fleet, hours = self._program, self._fleet, self._fleet.case.hours
        slots = np.arange(fleet.case.slots)
        rebate = (self._coldest - fleet.start_cost(slots * hours + 0 * fleet.range_kw)) * (
            slots >= fleet.min_down_slots
        )
        first_rebate = (
            self._coldest - fleet.start_cost(slots * hours + fleet.hours_in_state)
        ) * ~fleet.was_on
        can_start, cools = self.start != ABSENT, rebate.any(axis=1, keepdims=True)

        first = program.add_columns(
            0.0, 1.0, -first_rebate / hours, where=can_start & (first_rebate > 0), unit=1.0
        )
        once = program.add_rows(upper=1.0, where=(first != ABSENT).any(axis=1, keepdims=True), unit=1.0)
        program.add_terms(once, [(first, 1.0)])
        by_start = [(first, 1.0), (self.start, -1.0)]
        starts = program.add_rows(
            by_start, upper=0.0, where=can_start & (cools | (first != ABSENT)), unit=1.0
        )
        stops = program.add_rows(
            [(self.stop, -1.0)], upper=0.0, where=(self.stop != ABSENT) & cools, unit=1.0
        )
        for rest in np.flatnonzero(rebate.any(axis=0)).tolist():
            saved, stopped = rebate[:, [rest]], shifted(stops, rest)
            match = program.add_columns(
                0.0, 1.0, -saved / hours, where=can_start & (stopped != ABSENT) & (saved > 0), unit=1.0
            )
            program.add_terms(starts, [(match, 1.0)])
            program.add_terms(stopped, [(match, 1.0)])
