"""A component gives a plan its costs as data, so that no model has to know the kinds of component."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from commonwatt.schema import Flags, Floats

Direction = Literal["import", "export"]


@dataclass(frozen=True)
class SlotCost:
    """Each kWh that flows in this direction has a cost. A negative cost is an income."""

    direction: Direction
    per_kwh: Floats
    per_member: bool = False
    """Whether the flow is that at each member's own meter, and not that at the community's connection."""


@dataclass(frozen=True)
class WorstSlotCost:
    """The highest power at the community's connection in a group of slots has a cost.

    A plan pays `per_kw * max(0, highest power in the slots - reached_kw)`.
    """

    direction: Direction
    per_kw: float
    slots: Flags
    reached_kw: float
    """The power that the month has reached, and pays for whatever the plan does."""


PlanCost: TypeAlias = SlotCost | WorstSlotCost
