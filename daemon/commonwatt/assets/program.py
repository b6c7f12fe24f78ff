"""A part is one block's variables and constraints in the schedule's program."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import cvxpy as cp
import numpy as np

from commonwatt.assets.model import Block
from commonwatt.schema import Flags, Floats, Integers
from commonwatt.solver.formulation import Formulation, Solution
from commonwatt.solver.one_way import OneWay

BlockT = TypeVar("BlockT", bound=Block)


@dataclass(frozen=True)
class Weights:
    """Each weight is a cost in the solver's own units."""

    money: float
    """The cost of one unit of money per hour, for one slot."""
    movement: Floats
    """The cost of one kW moved in each slot. It is far below any price, and only breaks ties."""
    missed_kwh: float
    """The cost of one kWh by which a store misses its range or its target."""
    excess_kw: float
    """The cost of one kW over a connection's limit, for one slot."""


class Part(ABC, Generic[BlockT]):
    """It is compiled once. A day's data reach it as bounds and costs, so that it can be solved again warm."""

    constraints: list[cp.Constraint]
    moved_kw: cp.Expression
    """Power beyond the unsteered, in a row for each asset or pool of assets."""
    connection: Integers
    """For each of those rows, the limit that it counts toward, as `Portfolio.connection` numbers them."""
    one_way: OneWay | None = None
    """Its two flows of which only one may run at a time, if it has such."""
    is_pooled = False
    """Whether assets act as one that might do better by taking turns."""

    @abstractmethod
    def __init__(self, block: BlockT, connection: Integers, *, pooled: bool, banded: bool) -> None:
        """Equal rows may be `pooled`. A `banded` program is fastest if no constraint ties many slots."""

    @abstractmethod
    def fits(self, block: BlockT, connection: Integers) -> bool:
        """Tell whether a block differs from the one that it was built for in bounds and costs alone."""

    @abstractmethod
    def bound(self, program: Formulation, block: BlockT, present: Flags) -> None:
        """Take a day's data. A row that is not `present` stays still."""

    @abstractmethod
    def cost(self, program: Formulation, block: BlockT, weights: Weights) -> None: ...

    @abstractmethod
    def read(self, solution: Solution) -> Floats:
        """Return the power moved, for each row of the block."""

    def missed_kwh(self, solution: Solution) -> float:
        """Return the energy by which soft limits are missed at a penalty."""
        return 0.0

    def refine(self, program: Formulation, solution: Solution, block: BlockT, tolerance: float) -> bool:
        """Add cuts if its cost is underestimated by more money than `tolerance`, and tell whether it did."""
        return False

    def tighten(self, program: Formulation, slots: Flags) -> None:
        """Add cuts in these slots against flowing both ways at once."""
        if self.one_way:
            self.one_way.tighten(program, np.broadcast_to(slots, self.one_way.tightened.shape))
