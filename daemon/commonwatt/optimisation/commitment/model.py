"""The one model of commitment and dispatch: Hui et al. (2022), eq. 3-10, with reserve, storage and lines."""

import numpy as np

from commonwatt.optimisation.commitment.balance import Assets
from commonwatt.optimisation.commitment.imbalance import LESSER
from commonwatt.optimisation.commitment.lines import Lines
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.optimisation.commitment.storage import StorageModel
from commonwatt.optimisation.commitment.switching import Switching
from commonwatt.optimisation.commitment.system import System
from commonwatt.optimisation.commitment.thermal import Running
from commonwatt.schema import Floats, Integers
from commonwatt.solver.formulation import Solution


class Model:
    """Everything but the thermal units, which `add_running` or `add_switching` completes."""

    def __init__(self, system: System) -> None:
        self._system, case, places, offers = system, system.case, system.places, system.offers
        self.program = program = system.new_program()

        need_kw = places.baseline_kw - places.feed_in_kw
        self.balance = balance = program.add_rows(lower=need_kw, upper=need_kw)
        shut = Offer.of(offers.imbalance.lower.shape, 0.0, 0.0, offers.imbalance.linear)
        self.power = power = Assets(*map(self._columns, offers._replace(imbalance=shut)))
        self.storing = StorageModel(program, case, LESSER * system.penalty_per_kwh)
        program.add_terms(balance[places.grid], [(power.grid, 1.0)])
        program.add_terms(balance[places.renewables], [(power.renewables, 1.0)])
        program.add_terms(balance[places.storage], self.storing.output)
        program.add_terms(balance, [(power.demand[places.zone], places.share_of_zone)])
        program.add_terms(np.vstack([balance, balance]), [(power.imbalance, 1.0)])
        self._lines = Lines(program, system.flow, balance) if system.flow else None
        self._reserved = system.reserve_kw > 0
        self._unreserved = program.add_columns(
            0.0, 0.0, LESSER * system.penalty_per_kwh, where=self._reserved
        )
        self.soft = False

    def add_running(self, running: Running) -> None:
        program, system = self.program, self._system
        self.power = self.power._replace(thermal=(pieces := self._columns(running.offer())))
        at = np.tile(system.places.generators, len(system.fleet.piece_kw))
        program.add_terms(self.balance[at], [(pieces, 1.0)])
        reserve = running.constrain(program, pieces, self._reserved)
        program.add_rows([*reserve, (self._unreserved, 1.0)], lower=system.reserve_kw, where=self._reserved)

    def add_switching(self) -> Switching:
        program, system, power = self.program, self._system, self.power
        units = Switching(program, system.fleet, self._reserved)
        program.add_terms(self.balance[system.places.generators], units.output)
        # With the balance added to it, the reserve's row is a knapsack that the solver can cut.
        others = [(each, 1.0) for each in power] + list(self.storing.output)
        terms = [*units.reach, *others, (self._unreserved, 1.0)]
        self._reach = program.add_rows(
            terms, lower=system.case.need_kw + system.reserve_kw, where=self._reserved
        )
        return units

    def prices(self, solution: Solution) -> tuple[Floats, Floats]:
        """In a relaxation, what each unit earns for its output and for its reserve."""
        reserve = np.where(self._reserved, solution.dual(self._reach), 0.0)
        return solution.dual(self.balance[self._system.places.generators]) + reserve, reserve

    def soften(self, soft: bool = True) -> None:
        """Allow shortfalls, at their penalties."""
        imbalance, most = self._system.offers.imbalance, np.inf if soft else 0.0
        self.program.bound(self.power.imbalance, imbalance.lower.clip(-most), imbalance.upper.clip(max=most))
        self.program.bound(self._unreserved, 0.0, self._system.reserve_kw * soft)
        self.program.bound(self.storing.missed, 0.0, most)
        self.soft = soft

    def add_broken_lines(self, solution: Solution) -> bool:
        return self._lines is not None and self._lines.refine(solution)

    def _columns(self, offer: Offer) -> Integers:
        self.program.constant += float(offer.fixed.sum())
        return self.program.add_columns(offer.lower, offer.upper, offer.linear, square=offer.quadratic)
