"""All that is known about one day is the input of forecasting, dispatch and settlement."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from commonwatt.arrays import zero_filled
from commonwatt.assets.equipment import Equipment
from commonwatt.assets.registry import KINDS
from commonwatt.assets.state import AssetState, Orders, Stay
from commonwatt.calendar import Day
from commonwatt.community.bids import Bid
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.community.supply import Supply
from commonwatt.metering.energy import Energy
from commonwatt.schema import Flags, Floats


@dataclass(frozen=True)
class Facts:
    """Arrays have a value for each slot of the day, and mappings are by id of member, asset or plant."""

    community: Community
    day: Day
    energy: Energy
    """A row for every member, asset and plant, also those with no reading and members of other days."""
    soc: Mapping[str, Floats]
    """Measured charge of every battery and car at each of the slots + 1 boundaries; NaN if not known."""
    stays: Mapping[str, tuple[Stay, ...]]
    """For every car, the stays that touch the day, in order and without overlap."""
    signals: Mapping[str, Floats]
    """The newest values of the signals that arrived, by name; NaN in a slot that none covers."""
    received_kw: Mapping[str, Floats]
    """The same for forecasts: demand of a member or a load, or a renewable's available power."""
    orders: Mapping[str, Orders]
    """Only for what was given a set-point on this day."""
    out: Mapping[str, Flags] = field(default_factory=dict)
    """When plant and lines were announced to be out of service; only for those that were."""
    envelopes: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    """By `import_limit_kw` and `export_limit_kw`, then by member, the limits that arrived; else NaN."""
    bids: Mapping[str, tuple[Bid | None, ...]] = field(default_factory=dict)
    """By member, the newest bid that arrived for each slot."""
    quarantined_kw: Mapping[str, Floats] = field(default_factory=dict)
    """The spikes that `energy` leaves out, and NaN in other slots; only for those that have any."""
    fixed_prices: Mapping[int, float] = field(default_factory=dict)
    """By slot, the binding prices that were published shortly before it."""

    @cached_property
    def members(self) -> tuple[Member, ...]:
        return self.community.members_on(self.day.date)

    @cached_property
    def households(self) -> list[Member]:
        """Return everyone with this day's assets. Those who are members on other days need a history too."""
        return [member.on(self.day.date) if member.assets else member for member in self.community.members]

    @cached_property
    def supply(self) -> list[Supply]:
        """Return the operator's plant that is installed on this day."""
        return [plant for plant in self.community.supply if plant.holds_on(self.day.date)]

    @cached_property
    def equipment(self) -> list[Equipment]:
        """Return all assets and plant that are installed on this day."""
        assets = (asset for member in self.community.members for asset in member.assets)
        return [*(asset for asset in assets if asset.holds_on(self.day.date)), *self.supply]

    def state_of(self, asset: Equipment) -> AssetState[Any]:
        return KINDS[asset.kind].state(asset, self)

    def metered_kw(self, name: str) -> Floats:
        return self.energy.kw(name)

    def ordered_change_kw(self, name: str) -> Floats:
        """Return how far a member or an asset was told to move, which is zero in a slot without an order."""
        orders = self.orders.get(name)
        return zero_filled(orders.power_kw - orders.idle_kw) if orders else np.zeros(self.day.slots)

    @cached_property
    def connections(self) -> Energy:
        """Return the connection meters of `members`, in that order."""
        return self.energy.of([member.id for member in self.members])

    @cached_property
    def import_price(self) -> Floats:
        return self.community.tariff_on(self.day.date).import_prices(self.day, self.signals)

    @cached_property
    def export_price(self) -> Floats:
        return self.community.tariff_on(self.day.date).export_prices(self.day, self.signals)
