"""A block holds all assets that are steered in the same way, as arrays with a column for each slot."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from commonwatt.schema import Flags, Floats, Integers

# A difference in power below this is the solver's rounding.
ROUNDING_KW = 1e-7
# A row's connection is its member's place if that member has a limit, and otherwise one of these.
UNLIMITED, COMMUNITY_LIMIT = -1, -2


@dataclass(frozen=True)
class Block(ABC):
    """Power is counted from what an asset does unsteered. `moved_kw` has the block's rows."""

    part: ClassVar[str]
    """Its subclass of `Part`, as `module:name`. That imports cvxpy, which is slow, so it is loaded on use."""
    hours: float
    """The length of a slot."""
    asset: Integers
    """For each row, the asset's place in the case."""
    up_kw: Floats
    """How much more each row can draw."""
    down_kw: Floats
    """How much less it can draw."""

    @classmethod
    @abstractmethod
    def of(cls, asset: Integers, rows: Sequence[Any], ahead: Flags, hours: float) -> Self:
        """Stack the rows that the kinds give. Only the slots `ahead` can be steered."""

    def size(self, connection: Integers, *, pooled: bool) -> int:
        """Return the work that it makes for the simplex method, counted in slots of one battery."""
        return 0

    def steepness(self) -> float:
        """Return the most that one kWh can change its own cost."""
        return 0.0

    def cost_per_hour(self, moved_kw: Floats) -> Floats:
        """Return its own cost, such as wear or discomfort, by row and slot."""
        return np.zeros_like(moved_kw)

    def misses_kwh(self, moved_kw: Floats) -> Iterator[tuple[str, Floats]]:
        """Yield the name of each soft limit, and by how much it is missed by row and slot."""
        return iter(())

    def absent(self, slot: int) -> Integers:
        """Return the assets that cannot be given an order in this slot."""
        return self.asset[:0]

    @abstractmethod
    def evening_kw(self, moved_kw: Floats, rows: Flags) -> Floats:
        """Return for these rows the change that gives equal assets equal work, at the same cost."""

    @abstractmethod
    def passive_kw(self, row: int, more_kw: Floats, less_kw: Floats) -> Floats:
        """Return what a row does with no solver, if its connection can take so much more and so much less."""


def at_once(kwh: float, up_kw: Floats, down_kw: Floats, hours: float) -> Floats:
    """Return the power that draws this much more energy, or less, as early as it can."""
    most_kw = up_kw if kwh > 0 else down_kw
    done = np.minimum(np.cumsum(most_kw.clip(0)), abs(kwh) / hours)
    kw: Floats = np.sign(kwh) * np.diff(done, prepend=0)
    return kw
