"""The search for a commitment: the relaxation, ever wider neighbourhoods of it, and last the whole problem.

The relaxation is so tight that it is usually proof enough, and the work is to find a plan close to it.
Rounding it up gives the first. A neighbourhood frees the choices of on or off that cost least to reverse
(see `regret`), and doubles until a plan is within the gap. Small gaps are slow to prove where ramps force
wind to be curtailed, or where a store gains by wasting energy.
"""

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.optimisation.commitment import combinations, priority_list
from commonwatt.optimisation.commitment.dispatch import dispatch
from commonwatt.optimisation.commitment.incumbent import Incumbent, precision
from commonwatt.optimisation.commitment.model import Model
from commonwatt.optimisation.commitment.regret import regrets
from commonwatt.optimisation.commitment.spells import WHOLE
from commonwatt.optimisation.commitment.squares import Tangents
from commonwatt.optimisation.commitment.system import System
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.formulation import Solution, scaled
from commonwatt.solver.outcome import Infeasible, NoSolution, OutOfTime
from commonwatt.solver.stopwatch import Deadline

# How many choices the first neighbourhood frees, beside those that the relaxation left open.
FIRST_WIDENING = 200
# The tangents' error is kept to this part of the wanted gap, and twice as much is left for it.
FOR_TANGENTS = 0.1
# A neighbourhood proves nothing, so it gets only the root's cuts and heuristics.
HASTY = {
    "mip_max_nodes": 1,
    "mip_pool_soft_limit": 1,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


def search(system: System, incumbent: Incumbent, deadline: Deadline) -> None:
    search = _Search(system, incumbent, deadline)
    try:
        search.run()
    except OutOfTime:
        search.round_up()


class _Search:
    def __init__(self, system: System, incumbent: Incumbent, deadline: Deadline) -> None:
        self._system, self._incumbent, self._deadline = system, incumbent, deadline
        self._model = model = Model(system)
        self._program, self._units = model.program, model.add_switching()
        self._tangents = Tangents(model.program, self._units.pieces, self._units.on)
        self._start: Solution | None = None
        self._unrounded: Floats | None = None
        self._gap = incumbent.wanted_gap * (1 - 2 * FOR_TANGENTS * bool(model.program.squares.any()))
        # A restart repeats the root's work, which is most of the work.
        self._program.configure(mip_allow_restart=False, mip_heuristic_run_feasibility_jump=False)
        model.soften(incumbent.soft)

    def run(self) -> None:
        units, incumbent = self._units, self._incumbent
        relaxed = self._relax(proving=True)
        prices = self._model.prices(relaxed)
        if combinations.are_few(self._system) and _is_open(relaxed[units.on]).any():
            self._add_floors(relaxed)
            relaxed = self._relax(proving=True)
        self.round_up()
        if incumbent.is_proven:
            return
        share = relaxed[units.on]
        rank, size = self._ranks(relaxed, prices), FIRST_WIDENING + np.count_nonzero(_is_open(share))
        enough = relaxed.objective / (1 - np.sign(relaxed.objective) * min(self._gap, 0.5))

        while 2 * size < np.count_nonzero(units.may & ~units.must) and not incumbent.is_proven:
            free, on = rank < size, share > 0.5
            try:
                must, may = units.must | (on & ~free), units.may & (on | free)
                with self._program.configured(**HASTY):
                    solution = self._solve(must, may, max(self._gap / 3, 1e-3), enough)
            except OutOfTime:
                raise
            except NoSolution:
                # In case time runs out, a plan with a shortfall is better than none.
                if incumbent.best and incumbent.best.shortfalls and not self._model.soft:
                    self._model.soften()
                else:
                    size *= 2
                continue
            # A good point that broke a new row is worth another try in the same place.
            if not (self._learn(solution) and solution.objective <= enough):
                size *= 2

        self._model.soften(incumbent.soft)
        while not incumbent.is_proven:
            solution = self._solve(units.must, units.may, self._gap)
            incumbent.prove(solution.bound)
            if not self._learn(solution):
                return

    def round_up(self) -> None:
        """A quick plan: run every unit that the latest relaxation runs at all."""
        if self._unrounded is not None:
            on, self._unrounded = priority_list.covering(self._system.fleet, self._unrounded > WHOLE), None
            self._incumbent.consider(dispatch(self._system, on))

    def _add_floors(self, relaxed: Solution) -> None:
        """No slot costs less than its combination of units would with no ramps."""
        program, model, system = self._program, self._model, self._system
        price = model.prices(relaxed)[0][0]
        chosen, cost = combinations.choose(program, system, self._units, self._incumbent.soft, price)
        cost = cost - np.sum([offer.fixed.sum(axis=0) for offer in system.offers], axis=0)
        zeros = np.zeros(system.case.slots)
        terms = [(program.add_columns(zeros, cost=1.0, unit=program.cost_unit), 1.0), (chosen, -cost)]
        for columns in (*model.power, self._units.pieces):
            terms += self._tangents.hourly_cost(columns)
        program.add_rows([*terms, *scaled(model.storing.output, price)], lower=zeros, unit=program.cost_unit)

    def _ranks(self, relaxed: Solution, prices: tuple[Floats, Floats]) -> Integers:
        """Choices that the relaxation left open come first, and then those that cost least to reverse."""
        share, units = relaxed[self._units.on], self._units
        if_on, if_off = regrets(self._system.fleet, *prices)
        regret = np.where(_is_open(share), -1.0, np.where(share > 0.5, if_off, if_on))
        regret[regret < precision(self._system, relaxed.objective)] = 0.0
        # Among equals, what is nearest in time to a change in the unit's state.
        slots = np.arange(share.shape[1])
        changes = np.abs(np.diff(share, prepend=self._system.fleet.was_on)) > WHOLE
        distance = np.where(changes[:, None], np.abs(slots[:, None] - slots + 0.5), np.inf).min(axis=2)
        keys = distance, regret, ~_is_open(share), units.must | ~units.may
        return np.lexsort([key.ravel() for key in keys]).argsort().reshape(share.shape)

    def _relax(self, proving: bool) -> Solution:
        while True:
            solution = self._program.solve(self._deadline.seconds_left)
            if proving:
                self._incumbent.prove(solution.bound)
                self._unrounded = solution[self._units.on]
            if not self._refine(solution):
                return solution

    def _solve(self, must: Flags, may: Flags, gap: float, enough: float = -np.inf) -> Solution:
        self._choose(self._units.on, must, may)
        self._choose(self._model.storing.charging, False, True)
        return self._program.solve(self._deadline.seconds_left, gap=gap, start=self._start, target=enough)

    def _choose(self, columns: Integers, must: ArrayLike, may: ArrayLike, whole: bool = True) -> None:
        self._program.bound(columns, must, may)
        self._program.make_integer(columns, whole)

    def _learn(self, solution: Solution) -> bool:
        """Dispatch the point's commitment, and make the model exact for it. False if it already was."""
        storing, on = self._model.storing, solution[self._units.on] > 0.5
        self._incumbent.consider(dispatch(self._system, on, storing.drawn_kw(solution)))
        self._start = solution
        if self._incumbent.is_proven or not self._refine(solution) | storing.branch(solution):
            return False
        charging = storing.drawn_kw(solution) > 0
        self._choose(self._units.on, on, on, whole=False)
        self._choose(storing.charging, charging, charging, whole=False)
        try:
            self._start = self._relax(proving=False)
        except Infeasible:
            self._start = None
        return True

    def _refine(self, solution: Solution) -> bool:
        hours = self._system.case.hours
        allowed = FOR_TANGENTS * self._incumbent.wanted_gap * abs(solution.objective)
        allowed = max(allowed, precision(self._system, solution.objective * hours) / hours / 2)
        return self._model.add_broken_lines(solution) | self._tangents.refine(solution, allowed)


def _is_open(share: Floats) -> Flags:
    return (share > WHOLE) & (share < 1 - WHOLE)
