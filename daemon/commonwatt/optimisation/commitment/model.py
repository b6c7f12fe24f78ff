"""The one model of commitment and dispatch: Hui et al. (2022), eq. 3-10, with reserve, storage and lines."""

import numpy as np

from commonwatt.optimisation.commitment.balance import Assets
from commonwatt.optimisation.commitment.imbalance import LESSER
from commonwatt.optimisation.commitment.lines import Lines
from commonwatt.optimisation.commitment.matrix import Point
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.optimisation.commitment.storage import StorageModel
from commonwatt.optimisation.commitment.switching import Switching
from commonwatt.optimisation.commitment.system import System
from commonwatt.optimisation.commitment.thermal import Running
from commonwatt.schema import Floats, Integers


class Model:
    """Everything but the thermal units, which `add_running` or `add_switching` completes."""

    def __init__(self, system: System) -> None:
        self._system, case, places, offers = system, system.case, system.places, system.offers
        self.matrix = matrix = system.blank_matrix()

        need_kw = places.baseline_kw - places.feed_in_kw
        self.balance = balance = matrix.rows(np.ones(need_kw.shape), lower=need_kw, upper=need_kw)
        shut = Offer.of(offers.imbalance.lower.shape, 0.0, 0.0, offers.imbalance.linear)
        self.power = power = Assets(*map(self._columns, offers._replace(imbalance=shut)))
        self.storing = StorageModel(matrix, case, LESSER * system.penalty_per_kwh)
        matrix.put(balance[places.grid], [(power.grid, 1.0)])
        matrix.put(balance[places.renewables], [(power.renewables, 1.0)])
        matrix.put(balance[places.storage], self.storing.output)
        matrix.put(balance, [(power.demand[places.zone], places.share_of_zone)])
        matrix.put(np.vstack([balance, balance]), [(power.imbalance, 1.0)])
        self._lines = Lines(matrix, system.flow, balance) if system.flow else None
        self._reserved = system.reserve_kw > 0
        self._unreserved = matrix.columns(self._reserved, 0.0, 0.0, LESSER * system.penalty_per_kwh)
        self.soft = False

    def add_running(self, running: Running) -> None:
        matrix, system = self.matrix, self._system
        self.power = self.power._replace(thermal=(pieces := self._columns(running.offer())))
        at = np.tile(system.places.generators, len(system.fleet.piece_kw))
        matrix.put(self.balance[at], [(pieces, 1.0)])
        reserve = running.constrain(matrix, pieces, self._reserved)
        matrix.rows(self._reserved, [*reserve, (self._unreserved, 1.0)], lower=system.reserve_kw)

    def add_switching(self) -> Switching:
        matrix, system, power = self.matrix, self._system, self.power
        units = Switching(matrix, system.fleet, self._reserved)
        matrix.put(self.balance[system.places.generators], units.output)
        # With the balance added to it, the reserve's row is a knapsack that the solver can cut.
        others = [(each, 1.0) for each in power] + list(self.storing.output)
        terms = [*units.reach, *others, (self._unreserved, 1.0)]
        self._reach = matrix.rows(self._reserved, terms, lower=system.case.need_kw + system.reserve_kw)
        return units

    def prices(self, point: Point) -> tuple[Floats, Floats]:
        """In a relaxation, what each unit earns for its output and for its reserve."""
        reserve = np.where(self._reserved, point.duals[self._reach], 0.0)
        return point.duals[self.balance[self._system.places.generators]] + reserve, reserve

    def soften(self, soft: bool = True) -> None:
        """Allow shortfalls, at their penalties."""
        imbalance, most = self._system.offers.imbalance, np.inf if soft else 0.0
        self.matrix.bound(self.power.imbalance, imbalance.lower.clip(-most), imbalance.upper.clip(max=most))
        self.matrix.bound(self._unreserved, 0.0, self._system.reserve_kw * soft)
        self.matrix.bound(self.storing.missed, 0.0, most)
        self.soft = soft

    def add_broken_lines(self, point: Point) -> bool:
        return self._lines is not None and self._lines.refine(point)

    def _columns(self, offer: Offer) -> Integers:
        self.matrix.constant += float(offer.fixed.sum())
        every = np.ones(offer.lower.shape)
        return self.matrix.columns(every, offer.lower, offer.upper, offer.linear, square=offer.quadratic)
