"""Where a search begins: near the tariff, and at the marginal prices of everyone's best plan together."""

from typing import NamedTuple

import numpy as np

from commonwatt.optimisation.pricing.climb import PULL
from commonwatt.optimisation.pricing.conditions import PriceVariables, Primal, witnessed
from commonwatt.optimisation.pricing.followers import Followers
from commonwatt.optimisation.pricing.game import Play
from commonwatt.optimisation.pricing.matrix import PricingMatrix, optimum
from commonwatt.schema import Floats
from commonwatt.solver.stopwatch import Deadline

REFINEMENTS = 4


class Together(NamedTuple):
    least_cost: float
    """No schedules cost everyone together less, with the penalty for the dispatcher's limits."""
    price: Floats


def near_the_tariff(alone: Play) -> tuple[Floats, Floats]:
    """Prices in the band under which the stand-alone schedules cost no more, or as little more as can be."""
    buy, sell = alone.game.band.nearest(alone.buy, alone.sell)
    if np.allclose([buy, sell], [alone.buy, alone.sell], rtol=1e-12, atol=0):
        return alone.buy, alone.sell
    matrix = PricingMatrix()
    prices = PriceVariables(matrix, alone.game, PULL)
    prices.protect(matrix, alone, alone.costs)
    matrix.cost[prices.columns] -= witnessed(alone, alone.costs)[0].sum(axis=0)
    values = optimum(matrix.loaded(), Deadline())
    return (buy, sell) if values is None else prices.read(values)


def together(followers: Followers, deadline: Deadline, *, limited: bool = True) -> Together | None:
    matrix, game = PricingMatrix(), followers.game
    primal = Primal(matrix, followers)
    matrix.cost[primal.excess] *= limited
    highs = matrix.loaded()
    found = None
    for _ in range(REFINEMENTS):
        if (values := optimum(highs, deadline)) is None:
            break
        price = np.array(highs.getSolution().row_dual)[primal.balance] * game.unit_price
        found = Together(float(matrix.cost @ values) * game.unit_money, price)
        if not primal.refine(highs, values):
            break
    return found
