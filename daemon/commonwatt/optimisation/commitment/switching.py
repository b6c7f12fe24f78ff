"""Units that are free to start and stop, in the tight form of Knueven, Ostrowski and Watson (2020)."""

import numpy as np

from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.optimisation.commitment.matrix import Matrix, Terms, earlier, times
from commonwatt.schema import Flags, Floats


class Switching:
    def __init__(self, matrix: Matrix, fleet: Fleet, reserved: Flags) -> None:
        self._matrix, self._fleet = matrix, fleet
        self.must, self.may = must, may = fleet.forced()
        self._first = np.arange(fleet.case.slots) == 0
        must_before, may_before = (np.hstack([fleet.was_on, each[:, :-1]]) for each in (must, may))
        self._coldest = fleet.start_cost(np.full_like(fleet.span, np.inf))

        self.on = matrix.columns(may, must, 1.0, fleet.least_cost, unit=1.0)
        self.start = matrix.columns(may & ~must_before, 0.0, 1.0, self._coldest / fleet.case.hours, unit=1.0)
        self.stop = matrix.columns(may_before & ~must, 0.0, 1.0, unit=1.0)
        self._pieces = matrix.columns(
            may & (fleet.piece_kw > 0),
            0.0,
            fleet.piece_kw,
            fleet.piece_price,
            square=fleet.square,
            switch=self.on,
        )
        self.output: Terms = [(self.on, fleet.least), (self._pieces, 1.0)]

        self._add_spells(~(must & must_before) & (may | may_before))
        self._add_warm_starts()
        for piece, begins, width in zip(self._pieces, fleet.piece_from, fleet.piece_kw, strict=True):
            self._add_ceiling([(piece, 1.0)], ~must_before | ~must | self._stops_next(), begins, width)
        reach = self._add_reach(reserved)
        self._add_ramps(reach)
        self.reach: Terms = [(self.on, fleet.least), *reach]
        """Output and reserve together."""

    def _stops_next(self) -> Flags:
        stops: Flags = earlier(self.stop, -1) >= 0
        return stops

    def _add_spells(self, free: Flags) -> None:
        """Turn-on and turn-off inequalities. Eq. 6 and 7 of Hui et al. (2022) slip a sign."""
        matrix, fleet, on = self._matrix, self._fleet, self.on
        before = 1.0 * fleet.was_on * self._first
        change = [(on, 1.0), (earlier(on), -1.0), (self.start, -1.0), (self.stop, 1.0)]
        matrix.rows(free, change, before, before, unit=1.0)
        starts = [(earlier(self.start, n), n < fleet.up) for n in range(int(fleet.up.max()))]
        matrix.rows(self.may & ~self.must, [*starts, (on, -1.0)], upper=0.0, unit=1.0)
        stops = [(earlier(self.stop, n), n < fleet.down) for n in range(int(fleet.down.max()))]
        matrix.rows(self.may & ~self.must, [*stops, (on, 1.0)], upper=1.0, unit=1.0)

    def _add_warm_starts(self) -> None:
        """Every start is charged as the coldest, and earns a rebate if it is matched with a recent stop."""
        matrix, fleet, hours = self._matrix, self._fleet, self._fleet.case.hours
        slots = np.arange(fleet.case.slots)
        rebate = (self._coldest - fleet.start_cost(slots * hours + 0 * fleet.span)) * (slots >= fleet.down)
        first_rebate = (
            self._coldest - fleet.start_cost(slots * hours + fleet.hours_in_state)
        ) * ~fleet.was_on
        can_start, cools = self.start >= 0, rebate.any(axis=1, keepdims=True)

        first = matrix.columns(can_start & (first_rebate > 0), 0.0, 1.0, -first_rebate / hours, unit=1.0)
        once = matrix.rows((first >= 0).any(axis=1, keepdims=True), upper=1.0, unit=1.0)
        matrix.put(once, [(first, 1.0)])
        by_start = [(first, 1.0), (self.start, -1.0)]
        starts = matrix.rows(can_start & (cools | (first >= 0)), by_start, upper=0.0, unit=1.0)
        stops = matrix.rows((self.stop >= 0) & cools, [(self.stop, -1.0)], upper=0.0, unit=1.0)
        for rest in np.flatnonzero(rebate.any(axis=0)).tolist():
            saved, stopped = rebate[:, [rest]], earlier(stops, rest)
            match = matrix.columns(
                can_start & (stopped >= 0) & (saved > 0), 0.0, 1.0, -saved / hours, unit=1.0
            )
            matrix.put(starts, [(match, 1.0)])
            matrix.put(stopped, [(match, 1.0)])

    def _ceiling(self, begins: Floats, width: Floats, with_reserve: bool = False) -> tuple[Terms, Terms]:
        """How much of a band of output is within reach, given the starts before and the stops after.

        A start and a stop share a row only if the least time up keeps both from happening. Where it is one
        slot, two rows are needed: the second terms, added to the first, make the other.
        """
        fleet, up = self._fleet, self._fleet.up

        def lost(first: Floats, ramp: Floats, slots: int) -> Floats:
            kw: Floats = width - (first + (slots * ramp if slots else 0.0) - begins).clip(0, width)
            return np.where(kw > fleet.noise, kw, 0.0)

        at_start = lost(fleet.at_start, fleet.rise, 0)
        at_stop = lost(fleet.at_stop if with_reserve else fleet.last, fleet.fall, 0)
        shared = np.where(up == 1, np.minimum(at_start, at_stop), 0.0)
        stop = earlier(self.stop, -1)
        terms = [(self.on, width), (self.start, -at_start), (stop, shared - at_stop)]
        used = np.full_like(up, 2)
        for n in range(1, int(up.max()) - 1):
            rising = lost(fleet.at_start, fleet.rise, n) * (used < up)
            used += rising > 0
            falling = lost(fleet.last, fleet.fall, n) * (used < up) * (not with_reserve)
            used += falling > 0
            if not (rising.any() or falling.any()):
                break
            terms += [(earlier(self.start, n), -rising), (earlier(stop, -n), -falling)]
        return terms, [(self.start, shared), (stop, -shared)]

    def _add_ceiling(
        self, power: Terms, where: Flags, begins: Floats, width: Floats, with_reserve: bool = False
    ) -> None:
        ceiling, other = self._ceiling(begins, width, with_reserve)
        where = where & self.may & (width > 0)
        self._matrix.rows(where, [*ceiling, *times(power, -1.0)], lower=0.0)
        self._matrix.rows(
            where & (np.asarray(other[0][1]) > 0), [*ceiling, *other, *times(power, -1.0)], lower=0.0
        )

    def _add_reach(self, reserved: Flags) -> Terms:
        """Output above the minimum plus reserve. It needs a column only where more than one row limits it."""
        fleet, zero = self._fleet, np.zeros_like(self._fleet.span)
        ceiling, other = self._ceiling(zero, fleet.span, with_reserve=True)
        slow = (fleet.rise < fleet.span) | (self._first & (fleet.initial + fleet.rise < fleet.span))
        own = self.may & reserved & (fleet.span > 0) & (slow | (np.asarray(other[0][1]) > 0))
        reach = self._matrix.columns(own, 0.0, fleet.span)
        self._add_ceiling([(reach, 1.0)], own, zero, fleet.span, with_reserve=True)
        self._matrix.rows(own, [(reach, 1.0), (self._pieces, -1.0)], lower=0.0)
        return [(reach, 1.0), *times(ceiling, reserved & ~own), (self._pieces, ~reserved)]

    def _add_ramps(self, reach: Terms) -> None:
        """The two-slot inequalities of Damci-Kurt, Kucukyavuz, Rajan and Atamturk (2016)."""
        matrix, fleet, pieces = self._matrix, self._fleet, self._pieces
        rise, fall = np.minimum(fleet.rise, fleet.span), np.minimum(fleet.fall, fleet.span)
        later = self.may & ~self._first
        rising: Terms = [
            (earlier(pieces), -1.0),
            (self.on, -rise),
            (self.start, (rise - fleet.at_start).clip(0)),
        ]
        matrix.rows(later & (rise < fleet.span), [*reach, *rising], upper=0.0)
        falling = [(earlier(self.on), -fall), (self.stop, (fall - fleet.last).clip(0))]
        matrix.rows(
            later & (fall < fleet.span), [(earlier(pieces), 1.0), (pieces, -1.0), *falling], upper=0.0
        )

        first = self._first & fleet.was_on
        most = np.fmin(fleet.initial + fleet.rise, fleet.span)
        matrix.rows(first & (most < fleet.span), [*reach, (self.on, -most)], upper=0.0)
        least = np.fmax(fleet.initial - fleet.fall, 0.0)
        matrix.rows(first & (least > 0), [(pieces, 1.0), (self.on, -least)], lower=0.0)
