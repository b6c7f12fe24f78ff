"""The search solves the relaxation, then ever wider neighbourhoods of it, and last the whole problem.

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
from commonwatt.optimisation.commitment.model import CommitmentModel
from commonwatt.optimisation.commitment.regret import regrets
from commonwatt.optimisation.commitment.squares import Tangents
from commonwatt.optimisation.commitment.system import PowerSystem
from commonwatt.optimisation.commitment.unit_status import INTEGER_TOLERANCE
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.formulation import Solution, scaled
from commonwatt.solver.outcome import Infeasible, NoSolution, OutOfTime
from commonwatt.solver.stopwatch import Deadline

# The first neighbourhood frees so many choices, beside those that the relaxation left fractional.
FIRST_WIDENING = 200
# The tangents' error is kept to this part of the wanted gap, and twice as much is left for it.
TANGENT_GAP_SHARE = 0.1
# A neighbourhood proves nothing, so it gets only the root's cuts and heuristics.
ROOT_NODE_ONLY = {
    "mip_max_nodes": 1,
    "mip_pool_soft_limit": 1,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


def search(system: PowerSystem, incumbent: Incumbent, deadline: Deadline) -> None:
    search = _NeighbourhoodSearch(system, incumbent, deadline)
    try:
        search.run()
    except OutOfTime:
        search.round_up()


class _NeighbourhoodSearch:
    def __init__(self, system: PowerSystem, incumbent: Incumbent, deadline: Deadline) -> None:
        self._system, self._incumbent, self._deadline = system, incumbent, deadline
        self._model = model = CommitmentModel(system)
        self._program, self._units = model.program, model.add_switchable_units()
        self._tangents = Tangents(model.program, self._units.pieces, self._units.on)
        self._start: Solution | None = None
        self._unrounded: Floats | None = None
        self._gap = incumbent.wanted_gap * (1 - 2 * TANGENT_GAP_SHARE * bool(model.program.squares.any()))
        # A restart repeats the root's work, which is most of the work.
        self._program.configure(mip_allow_restart=False, mip_heuristic_run_feasibility_jump=False)
        model.allow_shortfalls(incumbent.soft)

    def run(self) -> None:
        units, incumbent = self._units, self._incumbent
        relaxed = self._relax(proving=True)
        prices = self._model.prices(relaxed)
        if combinations.are_few(self._system) and _is_fractional(relaxed[units.on]).any():
            self._add_floors(relaxed)
            relaxed = self._relax(proving=True)
        self.round_up()
        if incumbent.is_proven:
            return
        share = relaxed[units.on]
        rank, size = self._ranks(relaxed, prices), FIRST_WIDENING + np.count_nonzero(_is_fractional(share))
        target = relaxed.objective / (1 - np.sign(relaxed.objective) * min(self._gap, 0.5))

        while 2 * size < np.count_nonzero(units.may & ~units.must) and not incumbent.is_proven:
            free, on = rank < size, share > 0.5
            must, may = units.must | (on & ~free), units.may & (on | free)
            try:
                with self._program.configured(**ROOT_NODE_ONLY):
                    solution = self._solve(must, may, max(self._gap / 3, 1e-3), target)
            except OutOfTime:
                raise
            except NoSolution:
                # In case time runs out, a plan with a shortfall is better than none.
                if incumbent.best and incumbent.best.shortfalls and not self._model.soft:
                    self._model.allow_shortfalls()
                else:
                    size *= 2
                continue
            # A good solution that broke a new row is worth another try in the same place.
            if not (self._evaluate(solution) and solution.objective <= target):
                size *= 2

        self._model.allow_shortfalls(incumbent.soft)
        while not incumbent.is_proven:
            solution = self._solve(units.must, units.may, self._gap)
            incumbent.prove(solution.bound)
            if not self._evaluate(solution):
                return

    def round_up(self) -> None:
        """Make a quick plan that runs every unit which the latest relaxation runs at all."""
        if self._unrounded is not None:
            on = priority_list.covering(self._system.fleet, self._unrounded > INTEGER_TOLERANCE)
            self._unrounded = None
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
        program.add_rows([*terms, *scaled(model.storage.output, price)], lower=zeros, unit=program.cost_unit)

    def _ranks(self, relaxed: Solution, prices: tuple[Floats, Floats]) -> Integers:
        """Rank the choices: the fractional ones come first, and then those that cost least to reverse."""
        share, units = relaxed[self._units.on], self._units
        if_on, if_off = regrets(self._system.fleet, *prices)
        regret = np.where(_is_fractional(share), -1.0, np.where(share > 0.5, if_off, if_on))
        regret[regret < precision(self._system, relaxed.objective)] = 0.0
        # Among equals, the slot nearest to a change in the unit's state comes first.
        slots = np.arange(share.shape[1])
        changes = np.abs(np.diff(share, prepend=self._system.fleet.was_on)) > INTEGER_TOLERANCE
        distance = np.where(changes[:, None], np.abs(slots[:, None] - slots + 0.5), np.inf).min(axis=2)
        keys = distance, regret, ~_is_fractional(share), units.must | ~units.may
        return np.lexsort([key.ravel() for key in keys]).argsort().reshape(share.shape)

    def _relax(self, proving: bool) -> Solution:
        """Solve the relaxation until it needs no more rows. If `proving`, its bound holds for all plans."""
        while True:
            solution = self._program.solve(self._deadline.seconds_left)
            if proving:
                self._incumbent.prove(solution.bound)
                self._unrounded = solution[self._units.on]
            if not self._refine(solution):
                return solution

    def _solve(self, must: Flags, may: Flags, gap: float, target: float = -np.inf) -> Solution:
        self._choose(self._units.on, must, may)
        self._choose(self._model.storage.charging, False, True)
        return self._program.solve(self._deadline.seconds_left, gap=gap, start=self._start, target=target)

    def _choose(self, columns: Integers, must: ArrayLike, may: ArrayLike, integer: bool = True) -> None:
        self._program.bound(columns, must, may)
        self._program.make_integer(columns, integer)

    def _evaluate(self, solution: Solution) -> bool:
        """Dispatch the solution's commitment and make the model exact for it. Say whether that changed it."""
        storage, on = self._model.storage, solution[self._units.on] > 0.5
        self._incumbent.consider(dispatch(self._system, on, storage.drawn_kw(solution)))
        self._start = solution
        if self._incumbent.is_proven or not self._refine(solution) | storage.branch(solution):
            return False
        charging = storage.drawn_kw(solution) > 0
        self._choose(self._units.on, on, on, integer=False)
        self._choose(storage.charging, charging, charging, integer=False)
        try:
            self._start = self._relax(proving=False)
        except Infeasible:
            self._start = None
        return True

    def _refine(self, solution: Solution) -> bool:
        hours = self._system.case.hours
        allowed = TANGENT_GAP_SHARE * self._incumbent.wanted_gap * abs(solution.objective)
        allowed = max(allowed, precision(self._system, solution.objective * hours) / hours / 2)
        return self._model.add_broken_lines(solution) | self._tangents.refine(solution, allowed)


def _is_fractional(share: Floats) -> Flags:
    return (share > INTEGER_TOLERANCE) & (share < 1 - INTEGER_TOLERANCE)
