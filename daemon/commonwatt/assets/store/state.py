"""A store's state is its charge, and in hindsight the range of charge and power that it showed."""

from typing import Any, ClassVar, TypeVar

import numpy as np

from commonwatt.arrays import first_known
from commonwatt.assets.state import AssetState, Movement, Orders
from commonwatt.assets.store.charge import gained, retention, soc_after, soc_before
from commonwatt.assets.store.settings import Outflow, StorageAsset, StorageCase, StorageLimits
from commonwatt.calendar import SLOT_HOURS
from commonwatt.schema import Flags, Floats

StorageT = TypeVar("StorageT", bound=StorageAsset)

RATINGS = ("id", "kind", *StorageLimits.model_fields)


class StoreState(AssetState[StorageT]):
    """These defaults suit a store that is always plugged in. Its `case_type` needs the key `final_soc`."""

    case_type: ClassVar[type[StorageCase]]

    def outflow(self) -> Outflow | None:
        """Return its loss and its draws on this day, if it has any."""
        return None

    def case(self, **keys: Any) -> StorageCase:
        """Return a case with these keys, and with its ratings for the rest."""
        return self.case_type(**{name: getattr(self.asset, name) for name in RATINGS} | keys)

    @property
    def measured_soc(self) -> Floats:
        return self.facts.soc[self.asset.id]

    def expected(self, forecast_kw: Floats, past_kw: Floats, now: int) -> StorageCase:
        """A store that reports no charge is taken to begin each day as planned, so errors add up."""
        store, outflow = self.asset, self.outflow()
        return self.case(
            initial_soc=soc_after(
                store, self.measured_soc[: now + 1], past_kw[:now], store.initial_soc, outflow
            ),
            final_soc=min(max(store.initial_soc, store.min_soc), store.max_soc),
            past_kw=past_kw if now else None,
            **dict(outflow or ()),
        )

    def asked_kw(self, orders: Orders) -> Floats:
        return orders.power_kw

    def proven(self, movement: Movement) -> StorageCase:
        """A store must gain what it did gain, so that no coalition lives off stored energy."""
        path, keys = self._path_kwh(movement.done_kw), self._proven_limits(movement)
        if outflow := self.outflow():
            keys["draw_kw"] = draw_kw = self._covered_kw(outflow, movement)
            path[1:] -= SLOT_HOURS * draw_kw.cumsum()
        below, above = self._spare_kwh(movement)
        lowest = path.min() - below
        capacity = path.max() + above - lowest or 1e-6
        levels = {"initial_soc": (0.0 - lowest) / capacity, "final_soc": (path[-1] - lowest) / capacity}
        return self.case(capacity_kwh=capacity, **keys, **levels)

    def _proven_limits(self, movement: Movement) -> dict[str, Any]:
        """Return the keys that hold it to the power that it showed.

        Work that was given to another member's asset and left undone could have been this one's. So it may go
        beyond what it showed by that much, within its ratings, and its owner does not lose by that promise.
        """
        more_kw = float(movement.others_left_kw.max())
        limits: dict[str, Any] = {
            "min_soc": 0.0,
            "max_soc": 1.0,
            "idle_slots": slots_without(movement.steerable),
        }
        for name, kw in (("charge_kw", movement.done_kw), ("discharge_kw", -movement.done_kw)):
            shown_kw = max(float(kw.max()), 0.0)
            limits[name] = max(shown_kw, min(shown_kw + more_kw, getattr(self.asset, name)))
        return limits

    def _covered_kw(self, outflow: Outflow, movement: Movement) -> Floats:
        """Return the part of the day's loss and draws that its ordered charging made up for."""
        store = self.asset
        held_kwh = store.capacity_kwh * first_known(self.measured_soc[:-1], store.initial_soc)
        lost_kw = outflow.draw_kw + (1 - retention(outflow)) * held_kwh / SLOT_HOURS
        ordered, charged = movement.done_kw.clip(0).sum(), movement.shown_kw.clip(0).sum()
        return lost_kw * (float(ordered / charged) if charged else 0.0)

    def _spare_kwh(self, movement: Movement) -> Floats:
        """Return how much lower, and how much higher, than it showed its charge may go in hindsight."""
        return np.zeros(2)

    def _path_kwh(self, kw: Floats) -> Floats:
        """Return the energy gained at the plug since the first slot began, at each boundary."""
        return np.append(0.0, self.asset.capacity_kwh * gained(self.asset, kw).cumsum())

    def _realised_socs(self, kw: Floats, first: int, end: int, assumed: float) -> tuple[float, float]:
        """Return its charge before and after these slots, which differ by what its meter says it gained."""
        start = soc_before(self.asset, self.measured_soc[first : end + 1], kw[first:end], assumed)
        return start, float(np.clip(start + gained(self.asset, kw[first:end]).sum(), 0, 1))

    def _widened(self, *socs: float) -> dict[str, float]:
        """Return its range of charge, widened to where it really began and ended."""
        return {"min_soc": min(self.asset.min_soc, *socs), "max_soc": max(self.asset.max_soc, *socs)}


def slots_without(flags: Flags) -> tuple[int, ...]:
    return tuple(np.flatnonzero(~flags).tolist())
