"""A kind's folder hands its parts to the registry as one value, named `KIND`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from commonwatt.assets.check import ScheduleAudit
from commonwatt.assets.equipment import AssetCase, Equipment
from commonwatt.assets.model import Block
from commonwatt.assets.simulation import Device
from commonwatt.assets.state import AssetState
from commonwatt.schema import Floats


@dataclass(frozen=True)
class AssetKind:
    settings: tuple[type[Equipment], ...]
    """Its shapes in a configuration."""
    case: type[AssetCase]
    """Its shape in a case."""
    state: type[AssetState[Any]]
    block: type[Block]
    """The block of the schedule's model that holds it."""
    rows: Callable[[Any, int], Sequence[Any]]
    """From its case and the number of slots, its rows of that block. It has none if it cannot be steered."""
    check: Callable[[Any, Floats, ScheduleAudit], float]
    """It checks a power against its case, and returns the asset's own cost, such as wear."""
    device: type[Device[Any]]
    fits_price_game: bool = False
    """Whether the dispatcher's game of `shared_storage`, which has a formulation of its own, can plan it."""
