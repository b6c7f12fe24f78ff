"""Commitment and dispatch share one model: Hui et al. (2022), eq. 3-10, with reserve, storage and lines."""

import numpy as np

from commonwatt.optimisation.commitment.balance import BySource
from commonwatt.optimisation.commitment.imbalance import LESSER_PENALTY
from commonwatt.optimisation.commitment.lines import LineLimits
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.optimisation.commitment.storage import PlantStoreModel
from commonwatt.optimisation.commitment.switching import SwitchableUnits
from commonwatt.optimisation.commitment.system import PowerSystem
from commonwatt.optimisation.commitment.thermal import CommittedUnits
from commonwatt.schema import Floats, Integers
from commonwatt.solver.formulation import Solution


class CommitmentModel:
    """The model lacks the thermal units until they are added, as committed or as switchable."""

    def __init__(self, system: PowerSystem) -> None:
        self._system, case, locations, offers = system, system.case, system.locations, system.offers
        self.program = program = system.new_program()

        need_kw = locations.baseline_kw - locations.feed_in_kw
        self.balance = balance = program.add_rows(lower=need_kw, upper=need_kw)
        no_imbalance = Offer.of(offers.imbalance.lower.shape, 0.0, 0.0, offers.imbalance.linear)
        self.power = power = BySource(*map(self._columns, offers._replace(imbalance=no_imbalance)))
        self.storage = PlantStoreModel(program, case, LESSER_PENALTY * system.penalty_per_kwh)
        program.add_terms(balance[locations.grid], [(power.grid, 1.0)])
        program.add_terms(balance[locations.renewables], [(power.renewables, 1.0)])
        program.add_terms(balance[locations.storage], self.storage.output)
        program.add_terms(balance, [(power.demand[locations.zone], locations.share_of_zone)])
        program.add_terms(np.vstack([balance, balance]), [(power.imbalance, 1.0)])
        self._lines = LineLimits(program, system.flow, balance) if system.flow else None
        self._reserved = system.reserve_kw > 0
        self._missed_reserve = program.add_columns(
            0.0, 0.0, LESSER_PENALTY * system.penalty_per_kwh, where=self._reserved
        )
        self.soft = False

    def add_committed_units(self, running: CommittedUnits) -> None:
        program, system = self.program, self._system
        self.power = self.power._replace(thermal=(pieces := self._columns(running.offer())))
        at = np.tile(system.locations.generators, len(system.fleet.piece_kw))
        program.add_terms(self.balance[at], [(pieces, 1.0)])
        reserve = running.constrain(program, pieces, self._reserved)
        program.add_rows(
            [*reserve, (self._missed_reserve, 1.0)], lower=system.reserve_kw, where=self._reserved
        )

    def add_switchable_units(self) -> SwitchableUnits:
        program, system, power = self.program, self._system, self.power
        units = SwitchableUnits(program, system.fleet, self._reserved)
        program.add_terms(self.balance[system.locations.generators], units.output)
        # With the balance added to it, the reserve's row is a knapsack that the solver can cut.
        others = [(each, 1.0) for each in power] + list(self.storage.output)
        terms = [*units.reach, *others, (self._missed_reserve, 1.0)]
        self._reach = program.add_rows(
            terms, lower=system.case.need_kw + system.reserve_kw, where=self._reserved
        )
        return units

    def prices(self, solution: Solution) -> tuple[Floats, Floats]:
        """Return what each unit earns in a relaxation for its output and for its reserve."""
        reserve = np.where(self._reserved, solution.dual(self._reach), 0.0)
        return solution.dual(self.balance[self._system.locations.generators]) + reserve, reserve

    def allow_shortfalls(self, soft: bool = True) -> None:
        """Allow shortfalls at their penalties, or forbid them again."""
        imbalance, most = self._system.offers.imbalance, np.inf if soft else 0.0
        self.program.bound(self.power.imbalance, imbalance.lower.clip(-most), imbalance.upper.clip(max=most))
        self.program.bound(self._missed_reserve, 0.0, self._system.reserve_kw * soft)
        self.program.bound(self.storage.missed, 0.0, most)
        self.soft = soft

    def add_broken_lines(self, solution: Solution) -> bool:
        return self._lines is not None and self._lines.refine(solution)

    def _columns(self, offer: Offer) -> Integers:
        self.program.constant += float(offer.fixed.sum())
        return self.program.add_columns(offer.lower, offer.upper, offer.linear, square=offer.quadratic)
