"""An asset's state is what the facts of one day say about it. A case is made from that."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from commonwatt.arrays import first_known
from commonwatt.assets.equipment import AssetCase, Equipment
from commonwatt.calendar import Day
from commonwatt.schema import Flags, Floats

EquipmentT = TypeVar("EquipmentT", bound=Equipment)


@dataclass(frozen=True)
class Stay:
    """A stay is a time on the plug, in slots. It may begin before the day and end after it."""

    arrival_slot: int
    departure_slot: int
    arrival_soc: float
    target_soc: float
    reported: bool
    """True if a message announced it, False if it is only the car's habit."""


@dataclass(frozen=True)
class Orders:
    """These set-points were published for one asset or plant. A slot without one has NaN."""

    power_kw: Floats
    idle_kw: Floats
    """What it was expected to draw with no order."""
    reference_kw: Floats
    """What it would have been told with no programme."""


class Movement(NamedTuple):
    """This is what an asset is proven to have done on a day, counted from its unsteered power."""

    shown_kw: Floats
    """All that its meter reports and the connection bears out."""
    done_kw: Floats
    """The part of that which was ordered."""
    steerable: Flags
    """The slots in which it counts as flexible."""
    others_left_kw: Floats
    """The orders that other members' assets left undone, and that this one might have taken over."""


class DayFacts(Protocol):
    """This is the part of a day's `Facts` that assets read."""

    @property
    def day(self) -> Day: ...
    @property
    def soc(self) -> Mapping[str, Floats]: ...
    @property
    def stays(self) -> Mapping[str, tuple[Stay, ...]]: ...
    @property
    def signals(self) -> Mapping[str, Floats]: ...
    @property
    def received_kw(self) -> Mapping[str, Floats]: ...
    @property
    def orders(self) -> Mapping[str, Orders]: ...

    def metered_kw(self, name: str) -> Floats: ...
    def ordered_change_kw(self, name: str) -> Floats: ...


class AssetState(ABC, Generic[EquipmentT]):
    """Each array has a value for each slot of the day, and NaN where nothing is known."""

    def __init__(self, asset: EquipmentT, facts: DayFacts) -> None:
        self.asset, self.facts = asset, facts

    @property
    def metered_kw(self) -> Floats:
        return self.facts.metered_kw(self.asset.id)

    @property
    def orders(self) -> Orders | None:
        return self.facts.orders.get(self.asset.id)

    @property
    def change_kw(self) -> Floats:
        """Return how far it was told to move, which is zero in a slot without an order."""
        return self.facts.ordered_change_kw(self.asset.id)

    @property
    def stated_kw(self) -> Floats | None:
        """Return the forecast that arrived, and else the demand that the configuration gives."""
        received, configured = self.facts.received_kw.get(self.asset.id), self.asset.configured_kw
        return received if configured is None else first_known(received, self._steady(configured))

    def _steady(self, kw: float) -> Floats:
        return np.full(self.facts.day.slots, kw)

    # What it does when it is left alone.

    def standard_kw(self) -> Floats:
        """Return the forecast for an asset of which nothing is known yet."""
        return self._steady(np.nan)

    def left_alone_kw(self) -> Floats:
        """Return what its forecast should have been: its metered power with the steering taken out."""
        return self._steady(np.nan)

    def is_masked(self) -> Flags:
        """Return the slots in which an order hides what it would have done."""
        return np.zeros(self.facts.day.slots, np.bool_)

    def price_response_kw(self) -> Floats:
        """Return the part of its orders that only expects an answer to a price, and is not taken on trust."""
        return self._steady(0.0)

    def drawn_kw(self) -> Floats:
        """Return its power. An asset without a reading is taken to have done as it was told."""
        metered = self.metered_kw
        return first_known(metered, self._presumed_kw()) if np.isnan(metered).any() else metered

    def _presumed_kw(self) -> Floats:
        """Return its power if it obeyed, where no forecast of the service's own is at hand."""
        return self.change_kw

    def unsteered_kw(self, stays: Sequence[Stay], headroom_kw: Floats) -> Floats:
        """Return what an asset with no forecast is expected to draw under its own control."""
        return self._steady(0.0)

    # The day ahead.

    def nowcast_kw(self, forecast_kw: Floats, now: int) -> Floats:
        """Return its forecast, moved by its newest readings."""
        return forecast_kw

    def past_kw(self, forecast_kw: Floats) -> Floats:
        """Return its power as a case counts it in the elapsed slots: as metered, or else as it was told."""
        return first_known(self.metered_kw, self._told_kw(forecast_kw))

    def _told_kw(self, forecast_kw: Floats) -> Floats:
        """Return its power if it obeyed, and if this forecast was right."""
        return self.change_kw

    @abstractmethod
    def expected(self, forecast_kw: Floats, past_kw: Floats, now: int) -> AssetCase:
        """Return it as it can be steered from slot `now` on."""

    # The day in hindsight.

    def asked_kw(self, orders: Orders) -> Floats:
        """Return the movement that it can be held to, with NaN in a slot without an order."""
        return orders.power_kw - orders.idle_kw

    def credible_kw(self, done_kw: Floats, metered_kw: Floats, connection_kw: Floats) -> Floats:
        """Return as much of a movement as it can be credited with."""
        return done_kw

    @abstractmethod
    def proven(self, movement: Movement) -> AssetCase:
        """Return it with the power and the energy that it is proven to have moved, and no more."""

    def realised(self, seen: Flags, may_curtail: bool) -> tuple[AssetCase, Floats] | None:
        """Return it as flexible as it is said to be in the slots that were `seen`, and its power in those.

        Only the first rules ask for this, so a kind that is newer than they are stays in its member's net.
        """
        return None
