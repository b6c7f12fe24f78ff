"""The output of units that start and stop takes the tight form of Knueven, Ostrowski and Watson (2020)."""

import numpy as np

from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.optimisation.commitment.unit_status import UnitStatus
from commonwatt.schema import Flags, Floats
from commonwatt.solver.formulation import ABSENT, Formulation, Terms, scaled, shifted


class SwitchableUnits(UnitStatus):
    def __init__(self, program: Formulation, fleet: Fleet, reserved: Flags) -> None:
        super().__init__(program, fleet)
        self._first = np.arange(fleet.case.slots) == 0
        self.pieces = program.add_columns(
            0.0,
            fleet.piece_kw,
            fleet.piece_price,
            square=fleet.quadratic_cost,
            where=self.may & (fleet.piece_kw > 0),
        )
        self.output: Terms = [(self.on, fleet.min_kw), (self.pieces, 1.0)]
        switches = ~self.must | (self.start != ABSENT) | (shifted(self.stop, -1) != ABSENT)
        for piece, begins, width in zip(self.pieces, fleet.piece_from, fleet.piece_kw, strict=True):
            self._add_ceiling([(piece, 1.0)], switches, begins, width)
        reach = self._add_reach(reserved)
        self._add_ramps(reach)
        self.reach: Terms = [(self.on, fleet.min_kw), *reach]
        """The terms of output and reserve together."""

    def _ceiling(self, begins: Floats, width: Floats, with_reserve: bool = False) -> tuple[Terms, Terms]:
        """Return how much of a band of output is within reach, given the starts before and the stops after.

        A start and a stop share a row only if the minimum time up keeps both from happening. Where it is one
        slot, two rows are needed: the second terms, added to the first, make the other.
        """
        fleet, up = self._fleet, self._fleet.min_up_slots

        def lost(first: Floats, ramp: Floats, slots: int) -> Floats:
            kw: Floats = width - (first + (slots * ramp if slots else 0.0) - begins).clip(0, width)
            return np.where(kw > fleet.tolerance_kw, kw, 0.0)

        at_start = lost(fleet.startup_kw, fleet.ramp_up_kw, 0)
        at_stop = lost(fleet.shutdown_kw if with_reserve else fleet.last_output_kw, fleet.ramp_down_kw, 0)
        shared = np.where(up == 1, np.minimum(at_start, at_stop), 0.0)
        stop = shifted(self.stop, -1)
        terms = [(self.on, width), (self.start, -at_start), (stop, shared - at_stop)]
        used = np.full_like(up, 2)
        for n in range(1, int(up.max(initial=1)) - 1):
            rising = lost(fleet.startup_kw, fleet.ramp_up_kw, n) * (used < up)
            used += rising > 0
            falling = lost(fleet.last_output_kw, fleet.ramp_down_kw, n) * (used < up) * (not with_reserve)
            used += falling > 0
            if not (rising.any() or falling.any()):
                break
            terms += [(shifted(self.start, n), -rising), (shifted(stop, -n), -falling)]
        return terms, [(self.start, shared), (stop, -shared)]

    def _add_ceiling(
        self, power: Terms, where: Flags, begins: Floats, width: Floats, with_reserve: bool = False
    ) -> None:
        ceiling, other = self._ceiling(begins, width, with_reserve)
        where = where & self.may & (width > 0)
        self._program.add_rows([*ceiling, *scaled(power, -1.0)], lower=0.0, where=where)
        self._program.add_rows(
            [*ceiling, *other, *scaled(power, -1.0)], lower=0.0, where=where & (np.asarray(other[0][1]) > 0)
        )

    def _add_reach(self, reserved: Flags) -> Terms:
        """Return output above the minimum plus reserve. It has a column only where several rows limit it."""
        fleet, zero = self._fleet, np.zeros_like(self._fleet.range_kw)
        ceiling, other = self._ceiling(zero, fleet.range_kw, with_reserve=True)
        slow = (fleet.ramp_up_kw < fleet.range_kw) | (
            self._first & (fleet.initial_kw + fleet.ramp_up_kw < fleet.range_kw)
        )
        own = self.may & reserved & (fleet.range_kw > 0) & (slow | (np.asarray(other[0][1]) > 0))
        reach = self._program.add_columns(0.0, fleet.range_kw, where=own)
        self._add_ceiling([(reach, 1.0)], own, zero, fleet.range_kw, with_reserve=True)
        self._program.add_rows([(reach, 1.0), (self.pieces, -1.0)], lower=0.0, where=own)
        return [(reach, 1.0), *scaled(ceiling, reserved & ~own), (self.pieces, ~reserved)]

    def _add_ramps(self, reach: Terms) -> None:
        """Add the two-slot inequalities of Damci-Kurt, Kucukyavuz, Rajan and Atamturk (2016)."""
        program, fleet, pieces = self._program, self._fleet, self.pieces
        rise, fall = (
            np.minimum(fleet.ramp_up_kw, fleet.range_kw),
            np.minimum(fleet.ramp_down_kw, fleet.range_kw),
        )
        later = self.may & ~self._first
        rising: Terms = [
            (shifted(pieces), -1.0),
            (self.on, -rise),
            (self.start, (rise - fleet.startup_kw).clip(0)),
        ]
        program.add_rows([*reach, *rising], upper=0.0, where=later & (rise < fleet.range_kw))
        falling = [(shifted(self.on), -fall), (self.stop, (fall - fleet.last_output_kw).clip(0))]
        program.add_rows(
            [(shifted(pieces), 1.0), (pieces, -1.0), *falling],
            upper=0.0,
            where=later & (fall < fleet.range_kw),
        )

        first = self._first & fleet.was_on
        most = np.fmin(fleet.initial_kw + fleet.ramp_up_kw, fleet.range_kw)
        program.add_rows([*reach, (self.on, -most)], upper=0.0, where=first & (most < fleet.range_kw))
        least = np.fmax(fleet.initial_kw - fleet.ramp_down_kw, 0.0)
        program.add_rows([(pieces, 1.0), (self.on, -least)], lower=0.0, where=first & (least > 0))
