"""The communities' best response to given prices is found here, with the bounds that bind it."""

from dataclasses import dataclass

import numpy as np

from commonwatt.optimisation.pricing.followers import Followers
from commonwatt.optimisation.pricing.game import Play
from commonwatt.schema import Flags, Floats
from commonwatt.solver.outcome import NoSolution
from commonwatt.solver.quadratic_program import QuadraticProgram


@dataclass(frozen=True)
class BestResponse:
    play: Play
    at_lower: Flags
    """The columns whose lower bound binds."""
    at_upper: Flags
    """The columns whose upper bound binds."""
    is_wasteful: bool
    """If so, a store charges and discharges at once, and the schedule cannot be followed."""
    firmness: Floats
    """For the lower and then the upper bounds, the greater of slack and dual."""


class Responder:
    """Called with buy and sell prices, this returns the best response, or None if the solver fails."""

    def __init__(self, followers: Followers) -> None:
        self._followers = f = followers
        at_the_tariff = f.costs_at(f.game.day.import_price, f.game.day.export_price)
        self._program = QuadraticProgram(f.matrix, f.target, f.lower, f.upper, at_the_tariff, f.squares)

    def __call__(self, buy: Floats, sell: Floats) -> BestResponse | None:
        f = self._followers
        try:
            x, reduced_costs = self._program.solve(f.costs_at(buy, sell))
        except NoSolution:
            return None
        duals, slacks = np.array([reduced_costs, -reduced_costs]), abs(np.array([x - f.lower, f.upper - x]))
        at_lower, at_upper = np.array([f.has_lower_dual, f.has_upper_dual]) & (duals > slacks)
        is_wasteful = bool(len(f.wasteful(x)))
        return BestResponse(f.play(buy, sell, x), at_lower, at_upper, is_wasteful, np.maximum(duals, slacks))
