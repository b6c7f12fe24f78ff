"""What each kind of asset gives to the model."""

from dataclasses import dataclass
from typing import Protocol

import cvxpy as cp
import numpy as np

from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.linear_program import Formulation, Solution

NO_LIMIT = -1


@dataclass(frozen=True)
class Weights:
    """Costs in the solver's own units."""

    money: float
    """Of one unit of money per hour, for one slot."""
    movement: Floats
    """Of one kW moved in each slot. It is far below any price, and only breaks ties."""
    missed_kwh: float
    """Of one kWh by which a store misses its range or its target."""
    excess_kw: float
    """Of one kW over a connection's limit, for one slot."""


class Part(Protocol):
    constraints: list[cp.Constraint]
    moved_kw: cp.Expression
    """Power beyond the unsteered, in a row for each asset or pool of assets."""
    connection: Integers
    """For each of those rows, the member whose limit it counts toward."""

    def fits(self, day: Portfolio) -> bool:
        """Whether the day differs from the one it was built for in bounds and costs alone."""

    def bound(self, program: Formulation, day: Portfolio, present: Flags) -> None:
        """Take the day's data. An asset that is not `present` stays still."""

    def cost(self, program: Formulation, day: Portfolio, weights: Weights) -> None: ...

    def read(self, solution: Solution, day: Portfolio) -> Floats:
        """The power moved, in a row for each asset of the portfolio."""


def connection_of(day: Portfolio, assets: Integers) -> Integers:
    members = day.owner[assets]
    return np.where(day.limited[members], members, NO_LIMIT)
