"""The least-cost schedule is one program solved many times. A day's data are its bounds and costs.

Where limits conflict, a connection's comes first, then a store's range and target, then the declared volume.
Of schedules that cost the same, the one with the least movement is taken, and then the earliest.

Where the marginal price is below zero, a linear model wastes energy by charging and discharging at once. A
small model answers with cuts and then binaries; a large one with cuts, and then by stores that take turns,
which can leave a gap of about 2 %. An export price above the import price does the same to the connection.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pkgutil import resolve_name
from typing import Any

import cvxpy as cp
import numpy as np

from commonwatt.assets.program import Part, Weights
from commonwatt.optimisation.schedule.appraisal import Schedule
from commonwatt.optimisation.schedule.evenness import evened
from commonwatt.optimisation.schedule.grid import GridExchange
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Flags, Floats
from commonwatt.solver.formulation import Solution
from commonwatt.solver.interior import InteriorProgram
from commonwatt.solver.linear_program import DEVEX, LinearProgram
from commonwatt.solver.outcome import PlanFailed
from commonwatt.solver.stopwatch import Deadline

# Penalties per kWh, as multiples of the most that a kWh can be worth. A fuse comes before a car's target.
MISSED_CHARGE = 100
EXCEEDED_LIMIT = 10_000

# The day's highest price is this much to the solver, so that a tie-break is well above its tolerance.
HIGHEST_PRICE = 100.0
TIE_BREAK = 1e-5

# The part of the money at stake by which discomfort may be underestimated.
PRECISION = 1e-7

# Counts, not times, end a search that is getting nowhere, so that the same case gives the same plan.
MOST_REFINEMENTS = 40
MOST_BINARIES = 400
MOST_NODES = 2000
# After so many rounds in which waste has only moved to other slots, it is shut out of all.
MOST_ROUNDS = 2

# Waste pays where the marginal price is below zero by this part of the highest, and may move so many slots.
PAYS = 1e-3
NEARBY = 2

# Past this many slots, summed over stores and loads, cold interior points beat the simplex method.
LARGE = 3000
# But that gains from a warm start, and so serves larger models if they take many days or coalitions.
REUSE = 5


@dataclass(frozen=True)
class Answer:
    schedule: Schedule
    price: Floats
    """What one more kWh costs in each slot."""
    penalty: float
    """Money for the soft limits that were used. It steers, and is in no objective that is reported."""
    bound: float = -np.inf
    """No schedule costs less, penalties included."""


class ScheduleModel:
    """A market adds its own terms by overriding `constraints`, `steepness` and `penalty`."""

    def __init__(
        self, day: Portfolio, *, pooled: bool = True, reused: bool = True, precision: float = PRECISION
    ) -> None:
        self._precision = precision
        self.deadline = Deadline()
        """A solve that meets it fails, and the model is of no further use."""
        self.tightens = False
        """Whether to add cuts where waste pays. They help bounds and schedules, and fit no other data."""
        size = sum(block.size(day.connection(block), pooled=pooled) for block in day.blocks)
        self.is_large = size > LARGE * (REUSE if reused else 1)
        self._shape = _shape(day)
        self._parts: list[Part[Any]] = [
            resolve_name(block.part)(block, day.connection(block), pooled=pooled, banded=self.is_large)
            for block in day.blocks
        ]
        self.grid = GridExchange(day, self._parts)
        self._pairs = [self.grid.one_way, *(part.one_way for part in self._parts if part.one_way)]
        self.program = self._compile(day)
        self.load(day)

    def _compile(self, day: Portfolio) -> LinearProgram | InteriorProgram:
        linking = self.constraints(day)
        constraints = [*linking, *self.grid.connections, *(row for p in self._parts for row in p.constraints)]
        if self.is_large:
            return InteriorProgram(constraints, linking)
        program = LinearProgram(constraints)
        program.configure(**DEVEX, mip_max_nodes=MOST_NODES)
        return program

    def constraints(self, day: Portfolio) -> list[cp.Constraint]:
        """Return the constraints on the community as a whole."""
        return self.grid.constraints

    def steepness(self) -> float:
        """Return the most that one kWh can change the costs other than the bill."""
        return sum(block.steepness() for block in self.day.blocks) + self.day.tariff_steepness

    def penalty(self, solution: Solution) -> float:
        missed = sum(part.missed_kwh(solution) for part in self._parts)
        cost = self.weights.missed_kwh * missed + self.weights.excess_kw * self.grid.excess_kw(solution)
        return cost / self.per_money

    def fits(self, day: Portfolio) -> bool:
        """Tell whether `load` can take this day."""
        if _shape(day) != self._shape or any((pair.chosen | pair.tightened).any() for pair in self._pairs):
            return False
        blocks = zip(self._parts, day.blocks, strict=True)
        return self.grid.fits(day) and all(part.fits(block, day.connection(block)) for part, block in blocks)

    def load(self, day: Portfolio) -> None:
        self.day, self._blocks = day, list(zip(self._parts, day.blocks, strict=True))
        price = float(max(abs(day.import_price).max(), abs(day.export_price).max())) or 1.0
        money = HIGHEST_PRICE / price
        worth = money * (price + self.steepness())
        # Of two equal moves the earlier is taken, as its forecast is the surer.
        movement = HIGHEST_PRICE * TIE_BREAK * (1 + np.arange(day.slots) / day.slots)
        self.weights = Weights(money, movement, MISSED_CHARGE * worth / day.hours, EXCEEDED_LIMIT * worth)
        self.per_money, self.worth = money / day.hours, worth / money
        self.tolerance = self._precision * price * max(day.hours * abs(day.idle_net_kw).sum(), 1e-3)
        self._cost(self.weights)
        self._admit(day.everyone)

    def solve(self) -> Answer:
        """Return the best schedule, or a good one where the linear model would go both ways at once."""
        relaxed = self._converge(tighten=self.tightens)
        bound = (relaxed.bound - self._most_for_movement) / self.per_money
        return replace(self._answer(self._dive(relaxed)), bound=bound)

    def relax(self, allowance: float = 0.0, enough: float = np.inf, *, tighten: bool = False) -> Answer:
        """Return a bound, which may be `allowance` too low, or stop at `enough`.

        Its schedule must not be used.
        """
        self._cost(replace(self.weights, movement=np.zeros(self.day.slots)))
        solution = self._converge(allowance, enough, tighten=tighten)
        self._cost(self.weights)
        return replace(self._answer(solution), bound=solution.bound / self.per_money)

    def prove(self, allowance: float) -> Answer:
        """Return the best schedule, with a bound within `allowance` of its cost if that can be shown."""
        relaxed = self._converge(tighten=True)
        best, bound = self._dive(relaxed), self.relax(allowance / 4).bound
        if best.objective - relaxed.objective > allowance * self.per_money and not isinstance(
            self.program, InteriorProgram
        ):
            with suppress(PlanFailed):  # The search ran out before it had a schedule, and the dive stands.
                found, searched_bound = self._search(self.program, relaxed, allowance)
                best = min(best, found, key=lambda solution: solution.objective)
                # Equal stores that take turns might do better than their pool.
                if not self.is_pooled:
                    bound = max(bound, searched_bound)
        return replace(self._answer(best), bound=bound)

    @property
    def _most_for_movement(self) -> float:
        """Return the most that the tie-break can add to a schedule's cost."""
        least, most = self.day.reach_kw(self.day.everyone)
        return float(self.weights.movement @ (most - least))

    @property
    def _is_inverted(self) -> Flags:
        return self.day.export_price > self.day.import_price

    @property
    def is_pooled(self) -> bool:
        return any(part.is_pooled for part in self._parts)

    def bill_of(self, members: Flags) -> float:
        """Return the grid bill of these members alone. The others stay out until the next `load`."""
        self._admit(members)
        grid_kw = self.grid.read(self._dive())
        return self.day.hours * float(self.day.tariff(grid_kw) @ grid_kw)

    def _admit(self, members: Flags) -> None:
        self.grid.bound(self.program, self.day, members)
        for part, block in self._blocks:
            part.bound(self.program, block, members[self.day.owner[block.asset]])

    def _cost(self, weights: Weights) -> None:
        self.grid.cost(self.program, self.day, weights)
        for part, block in self._blocks:
            part.cost(self.program, block, weights)

    def _refine(self, solution: Solution) -> bool:
        refined = [part.refine(self.program, solution, b, self.tolerance) for part, b in self._blocks]
        return any(refined)

    def _tighten(self, solution: Solution) -> bool:
        """Waste that is cut off in one store moves to the next, so all are cut in the slots where it pays."""
        trade = bool(self.grid.one_way.tighten(self.program, self._is_inverted).any())
        pays = solution.dual(self.grid.balance) < -HIGHEST_PRICE * PAYS
        wasting = [
            p
            for p in self._parts
            if p.one_way and (p.one_way.broken(solution) & pays & ~p.one_way.tightened).any()
        ]
        if not wasting:
            return trade
        nearby = np.convolve(pays, np.ones(2 * NEARBY + 1))[NEARBY:-NEARBY] > 0
        for part in wasting:
            part.tighten(self.program, nearby)
        return True

    def _converge(self, allowance: float = 0.0, enough: float = np.inf, *, tighten: bool = False) -> Solution:
        if isinstance(self.program, InteriorProgram):
            self.program.absolute_gap, self.program.cutoff = (
                allowance * self.per_money,
                enough * self.per_money,
            )
        for _ in range(MOST_REFINEMENTS):
            solution = self.program.solve(self.deadline.seconds_left)
            if solution.bound >= enough * self.per_money:
                break
            if not any([self._refine(solution), tighten and self._tighten(solution)]):
                break
        return solution

    def _broken(self, solution: Solution) -> list[Flags]:
        return self._that_matter([pair.broken(solution) for pair in self._pairs])

    def _that_matter(self, cells: list[Flags]) -> list[Flags]:
        """Import and export at once simply net, unless export pays the more."""
        return [cells[0] & self._is_inverted, *cells[1:]]

    def _dive(self, solution: Solution | None = None) -> Solution:
        solution = solution or self._converge()
        # Closing cell by cell takes many rounds, which only a small warm model can afford.
        take_turns = self.tightens or self.is_large
        for rounds in count():
            broken = self._broken(solution)
            if not any(where.any() for where in broken):
                break
            for pair, where in zip(self._pairs, broken, strict=True):
                if take_turns and pair is not self.grid.one_way and where.any():
                    slots = np.any(where, axis=0) | (rounds >= MOST_ROUNDS)
                    pair.take_turns(self.program, solution, slots)
                else:
                    pair.close(self.program, solution, where)
            solution = self._converge()
        for pair in self._pairs:
            pair.reopen(self.program)
        return solution

    def _search(self, program: LinearProgram, solution: Solution, allowance: float) -> tuple[Solution, float]:
        """Add binaries wherever power went both ways. Then solve with their choices fixed, for prices."""
        bound = -np.inf
        program.configure(mip_abs_gap=allowance * self.per_money / 2)
        self._cost(replace(self.weights, movement=np.zeros(self.day.slots)))
        try:
            for _ in range(MOST_REFINEMENTS):
                wanted = [p.chosen | b for p, b in zip(self._pairs, self._broken(solution), strict=True)]
                if self.deadline.is_past or sum(int(where.sum()) for where in wanted) > MOST_BINARIES:
                    break
                for pair, where in zip(self._pairs, wanted, strict=True):
                    pair.choose(program, where)
                solution = program.solve(self.deadline.seconds_left)
                bound = max(bound, solution.bound / self.per_money)
                fresh = (b & ~p.chosen for p, b in zip(self._pairs, self._broken(solution), strict=True))
                if not solution.finished or not (self._refine(solution) or any(f.any() for f in fresh)):
                    break
        finally:
            self._cost(self.weights)
            for pair in self._pairs:
                pair.relax(program)
        running = self._that_matter([pair.running(solution) for pair in self._pairs])
        for pair, where in zip(self._pairs, running, strict=True):
            pair.close(program, solution, where)
        deadline, self.deadline = self.deadline, Deadline()  # What the search found by then must not be lost.
        try:
            return self._dive(), bound
        finally:
            self.deadline = deadline

    def _answer(self, solution: Solution) -> Answer:
        moves = (self.day.by_asset(part.read(solution), block.asset) for part, block in self._blocks)
        power = sum(moves, self.day.idle_kw)
        price = solution.dual(self.grid.balance) / self.weights.money
        return Answer(evened(Schedule(self.day, power)), price, self.penalty(solution))


def _shape(day: Portfolio) -> tuple[object, ...]:
    return day.hours, day.slots, *((type(block), len(block.asset)) for block in day.blocks)
