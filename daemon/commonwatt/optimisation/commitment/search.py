"""The search for a commitment, and for a proof of how good it is."""

from contextlib import suppress

import numpy as np

from commonwatt.optimisation.commitment.dispatch import Dispatched, dispatch
from commonwatt.optimisation.commitment.matrix import Infeasible, OutOfTime, Point
from commonwatt.optimisation.commitment.model import Model
from commonwatt.optimisation.commitment.squares import Tangents
from commonwatt.optimisation.commitment.system import System
from commonwatt.optimisation.schedule.stopwatch import Deadline
from commonwatt.schema import Flags

# The solver proves nothing finer than this fraction of the day's turnover.
PRECISION = 1e-8
WHOLE = 1e-6


def gap(system: System, cost: float, bound: float) -> float:
    if cost - bound <= _precision(system, cost):
        return 0.0
    return (cost - bound) / (abs(cost) or abs(bound))


def _precision(system: System, cost: float) -> float:
    case = system.case
    return PRECISION * max(case.hours * float(np.abs(case.net_price * case.baseline_kw).sum()), abs(cost))


class Search:
    def __init__(self, system: System, wanted_gap: float, deadline: Deadline) -> None:
        self._system, self._wanted_gap, self._deadline = system, wanted_gap, deadline
        self.best: Dispatched | None = None
        self.bound = -np.inf
        self._model = model = Model(system)
        self._matrix, self._units = model.matrix, model.add_switching()
        self._tangents = Tangents(model.matrix)
        self._matrix.configure(mip_allow_restart=False, mip_abs_gap=0.0)

    @property
    def soft(self) -> bool:
        return self._model.soft

    def run(self) -> None:
        try:
            try:
                self._search()
            except Infeasible:
                self._model.soften()
                self.bound = -np.inf
                self._search()
        except OutOfTime:
            pass

    def _search(self) -> None:
        matrix, units = self._matrix, self._units
        matrix.make_whole(units.on, False)
        matrix.bound(units.on, units.must, units.may)
        share = self._relax(proving=True)[units.on]
        start = None
        with suppress(Infeasible):
            start = self._improve(share > 1 - WHOLE, share > WHOLE, None, proving=False)
        if not self._done():
            self._improve(units.must, units.may, start, proving=True)

    def _relax(self, proving: bool) -> Point:
        while True:
            point = self._matrix.solve(self._deadline.seconds_left)
            if proving:
                self._prove(point)
            if not self._refine(point):
                return point

    def _improve(self, must: Flags, may: Flags, start: Point | None, proving: bool) -> Point | None:
        matrix, units, storing = self._matrix, self._units, self._model.storing
        matrix.configure(mip_rel_gap=self._wanted_gap * (0.8 if proving else 0.25))
        while True:
            matrix.bound(units.on, must, may)
            matrix.make_whole(units.on)
            point = matrix.solve(self._deadline.seconds_left, start)
            if proving:
                self._prove(point)
            on = point[units.on] > 0.5
            found = dispatch(self._system, on, storing.drawn_kw(point))
            self.best = min(self.best or found, found, key=lambda each: each.rank)
            if self._done() or not self._refine(point) | storing.branch(point):
                return point
            matrix.bound(units.on, on, on)
            matrix.make_whole(units.on, False)
            try:
                start = self._relax(proving=False)
            except Infeasible:
                start = None
                continue
            if not proving:
                return start

    def _refine(self, point: Point) -> bool:
        hours = self._system.case.hours
        allowed = max(
            0.1 * self._wanted_gap * abs(point.cost),
            0.5 * _precision(self._system, point.cost * hours) / hours,
        )
        return self._model.add_broken_lines(point) | self._tangents.refine(point, allowed)

    def _prove(self, point: Point) -> None:
        self.bound = max(self.bound, point.bound * self._system.case.hours)

    def _done(self) -> bool:
        best = self.best
        if best is None or (best.shortfalls and not self.soft):
            return False
        return gap(self._system, best.cost, self.bound) <= self._wanted_gap
