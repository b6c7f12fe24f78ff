"""The search keeps its best plan so far here, with what is known of the best possible.

The bound is often out of reach, so a gap does not show that better prices exist.
"""

import math

import numpy as np

from commonwatt.optimisation.pricing.game import Play
from commonwatt.schema import Floats
from commonwatt.solver.outcome import NO_GAP, SMALLEST_OBJECTIVE


class BestPrices:
    def __init__(self, first: Play, most_costs: Floats, wanted_gap: float) -> None:
        self.most_costs, self.wanted_gap = most_costs, wanted_gap
        self.best, self.profits = first, [first.profit]
        self.least_cost = first.game.day.least_cost()
        """A bound on everyone's cost together. At first it is as if no store could run empty."""
        self.least_with_penalty = self.least_cost
        self._most_merit = math.inf

    def consider(self, play: Play) -> float:
        """Keep the plan if it is better, and return its merit."""
        merit = play.merit(self.most_costs)
        if merit > self.best.merit(self.most_costs) + play.game.rounding:
            self.best = play
            self.profits.append(play.profit)
        return merit

    def prove(self, most_merit: float) -> None:
        """Take a bound on the merit. One that the best plan refutes comes of a solver's failure."""
        if most_merit >= self.best.merit(self.most_costs) - 100 * self.best.game.rounding:
            self._most_merit = min(self._most_merit, most_merit)

    @property
    def most_profit(self) -> float:
        """Return a bound for plans that keep the limits and protect the communities as the best one does.

        The profit is what the communities bear less what they cost together, and none bears more than alone.
        """
        best = self.best
        return max(min(best.profit + self._merit_to_gain, self._borne - self.least_cost), best.profit)

    @property
    def proven_gap(self) -> float:
        return (self.most_profit - self.best.profit) / max(abs(self.best.profit), SMALLEST_OBJECTIVE)

    @property
    def is_proven(self) -> bool:
        """Say whether no plan earns much more, and none keeps the limits better."""
        allowance = (self.wanted_gap + NO_GAP) * max(abs(self.best.profit), SMALLEST_OBJECTIVE)
        return self._protects and self._merit_to_gain <= allowance

    @property
    def _borne(self) -> float:
        return float(np.maximum(self.most_costs, self.best.costs).sum())

    @property
    def _merit_to_gain(self) -> float:
        most = min(self._borne - self.least_with_penalty, self._most_merit if self._protects else math.inf)
        return most - self.best.profit + self.best.penalty

    @property
    def _protects(self) -> bool:
        return bool((self.best.costs <= self.most_costs + self.best.game.rounding).all())
