"""Of two opposite flows, such as charge and discharge or import and export, only one may run at a time.

A linear model runs both where wasting energy pays. That is rare, so the rule is imposed only where it was
broken: loosely by cuts, quickly by closing one way, or exactly by a binary variable.
"""

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from commonwatt.schema import Flags, Floats
from commonwatt.solver.formulation import Formulation, Solution
from commonwatt.solver.linear_program import LinearProgram

FLOWING_KW = 1e-6
GOLDEN_RATIO = (1 + 5**0.5) / 2


class OneWay:
    def __init__(self, inward: cp.Variable, outward: cp.Variable, exchange: ArrayLike = 1.0) -> None:
        """One kW inward makes up for `exchange` kW outward."""
        self._inward, self._outward, self._exchange = inward, outward, np.asarray(exchange)
        self._way: cp.Variable | None = None
        self._open = self._now = np.full(inward.shape, np.inf), np.full(inward.shape, np.inf)
        self.chosen: Flags = np.zeros(inward.shape, np.bool_)
        """Where a binary variable chooses."""
        self.tightened: Flags = np.zeros(inward.shape, np.bool_)

    def bound(self, program: Formulation, inward_kw: Floats, outward_kw: Floats) -> None:
        self._open = self._now = inward_kw, outward_kw
        self._apply(program)

    def broken(self, solution: Solution) -> Flags:
        """Return where both flows run at once."""
        both: Flags = np.minimum(solution[self._inward], solution[self._outward]) > FLOWING_KW
        return both & (np.minimum(*self._now) > 0)

    def running(self, solution: Solution) -> Flags:
        either: Flags = np.maximum(solution[self._inward], solution[self._outward]) > FLOWING_KW
        return either

    def close(self, program: Formulation, solution: Solution, where: Flags) -> None:
        """Keep only the way that prevails, which can do alone what the two did together."""
        inward = solution[self._inward] * self._exchange >= solution[self._outward]
        self._keep(program, where, inward)

    def take_turns(self, program: Formulation, solution: Solution, slots: Flags) -> None:
        """Close one way in these slots, so that each is open for about the share that it ran.

        This is sum-up rounding (Sager 2009). Each row starts at a phase of its own, so that some rows go
        one way while the others go the other.
        """
        flows = solution[self._inward], solution[self._outward]
        inward, outward = (
            kw.clip(0) / most.clip(FLOWING_KW) for kw, most in zip(flows, self._open, strict=True)
        )
        where = np.broadcast_to(slots, inward.shape)
        share = where * np.where(self.running(solution), inward / (inward + outward).clip(1e-12), 0.5)
        phase = np.arange(len(share))[:, None] * GOLDEN_RATIO % 1
        due = np.diff(np.floor(phase + share.cumsum(axis=1)), prepend=0) > 0
        self._keep(program, where, due)

    def tighten(self, program: Formulation, where: Flags) -> Flags:
        """Add cuts by which the two ways share the slot's time, and return where they are new."""
        new: Flags = where & ~self.tightened & (np.minimum(*self._open) > 0)
        self.tightened = self.tightened | new
        if new.any():
            inward, outward = program.columns(self._inward)[new], program.columns(self._outward)[new]
            most_in, most_out = self._open[0][new], self._open[1][new]
            program.add_cuts([(inward, 1), (outward, most_in / most_out)], most_in)
        return new

    def reopen(self, program: Formulation) -> None:
        """Undo `close` and `take_turns`."""
        if self._now is not self._open:
            self.bound(program, *self._open)

    def choose(self, program: LinearProgram, where: Flags) -> None:
        """Add binaries. Their rows hold the present bounds, so the model can take no other data after."""
        if self._way is None:
            self._way = cp.Variable(self._inward.shape)
            program.declare(self._way)
            program.bound(self._way, 0, 1)
        new = where & ~self.chosen
        self.chosen = self.chosen | new
        if new.any():
            inward, outward, way = (program.columns(v)[new] for v in (self._inward, self._outward, self._way))
            program.add_cuts([(inward, 1), (way, -self._open[0][new])], 0)
            program.add_cuts([(outward, 1), (way, self._open[1][new])], self._open[1][new])
        program.make_integer(self._way, self.chosen)

    def relax(self, program: LinearProgram) -> None:
        if self._way is not None:
            program.make_integer(self._way, False)

    def _keep(self, program: Formulation, where: Flags, inward: Flags) -> None:
        where = where & (np.minimum(*self._now) > 0)
        self._now = np.where(where & ~inward, 0, self._now[0]), np.where(where & inward, 0, self._now[1])
        self._apply(program)

    def _apply(self, program: Formulation) -> None:
        program.bound(self._inward, 0, self._now[0])
        program.bound(self._outward, 0, self._now[1])
