"""An audit is what each kind's checker reports to. It shares no code with the models."""

from collections.abc import Iterable

import numpy as np

from commonwatt.assets.equipment import AssetCase
from commonwatt.schema import Floats
from commonwatt.solver.outcome import PlanFailed, Shortfall

# In kW or kWh.
TOLERANCE = 1e-3


class ScheduleAudit:
    def __init__(self, slots: int, hours: float, now: int, declared: Iterable[Shortfall]) -> None:
        """`now` is the first slot that can be steered, and `declared` are the misses that the plan admits."""
        self.slots, self.hours, self.now = slots, hours, now
        self._declared: dict[tuple[str, str], float] = {}
        for miss in declared:
            key = miss.asset, miss.limit
            self._declared[key] = max(miss.amount, self._declared.get(key, 0.0))

    def by_slot(self, series: Floats | float) -> Floats:
        """Return a new array with a value for each slot."""
        return np.zeros(self.slots) + series

    def require(self, name: str, limit: str, excess: Floats, first_slot: int = 0) -> None:
        """Refuse the plan if it passes a limit by more than it declares."""
        if excess.size and excess.max() > self._declared.get((name, limit), 0.0) + TOLERANCE:
            slot = first_slot + int(excess.argmax())
            raise PlanFailed(f"{name} breaks {limit} by {excess.max():.4g} in slot {slot}")

    def require_power(
        self, asset: AssetCase, kw: Floats, least: Floats, most: Floats, unsteered: Floats | float
    ) -> None:
        """Refuse a power that is outside its range, or that changes the past."""
        outside = np.maximum(least - kw, kw - most)
        past = unsteered if asset.past_kw is None else asset.past_kw
        outside[: self.now] = abs(kw - past)[: self.now]
        self.require(asset.id, "its range of power", outside)
