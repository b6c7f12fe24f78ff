"""A search begins near the tariff, and at the marginal prices of everyone's best plan together."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from commonwatt.optimisation.pricing.climb import TIE_BREAK_KW
from commonwatt.optimisation.pricing.conditions import PriceVariables, Primal, bill_limits
from commonwatt.optimisation.pricing.followers import Followers
from commonwatt.optimisation.pricing.game import Play
from commonwatt.schema import Floats
from commonwatt.solver.linear_program import LinearProgram
from commonwatt.solver.outcome import NoSolution
from commonwatt.solver.stopwatch import Deadline

REFINEMENTS = 4


class JointOptimum(NamedTuple):
    least_cost: float
    """No schedules cost everyone together less, with the penalty for the dispatcher's limits."""
    price: Floats


def near_the_tariff(alone: Play) -> tuple[Floats, Floats]:
    """Return prices in the band that raise the costs of the stand-alone schedules as little as can be."""
    buy, sell = alone.game.band.nearest(alone.buy, alone.sell)
    if np.allclose([buy, sell], [alone.buy, alone.sell], rtol=1e-12, atol=0):
        return alone.buy, alone.sell
    program = LinearProgram()
    prices = PriceVariables(program, alone.game, TIE_BREAK_KW)
    prices.protect(alone, alone.costs)
    program.costs[prices.columns] -= bill_limits(alone, alone.costs)[0].sum(axis=0)
    try:
        return prices.read(program.solve())
    except NoSolution:
        return buy, sell


def joint_optimum(followers: Followers, deadline: Deadline, *, limited: bool = True) -> JointOptimum | None:
    """Solve the day as if all communities were one. Only if `limited` do the dispatcher's limits count."""
    program, game, found = LinearProgram(), followers.game, None
    primal = Primal(program, followers)
    program.costs[primal.excess] *= limited
    with suppress(NoSolution):  # An earlier round's bound is looser, and still true.
        for _ in range(REFINEMENTS):
            solution = program.solve(deadline.seconds_left)
            least_cost = float(program.costs @ solution.values) * game.unit_money
            found = JointOptimum(least_cost, solution.dual(primal.balance) * game.unit_price)
            if not primal.refine(solution):
                break
    return found
