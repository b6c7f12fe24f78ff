"""Everything in a case is at a bus, and each bus is in a zone. Without a network there is one of each."""

from collections.abc import Iterable

import numpy as np

from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.schema import Floats, Integers


class Locations:
    def __init__(self, case: CommitmentCase) -> None:
        buses = case.network.buses if case.network else ()
        self.names = tuple(bus.id for bus in buses) or ("community",)
        self._number = {name: n for n, name in enumerate(self.names)}
        zones = case.network.zones if case.network else ()
        self.zone = np.array([zones.index(bus.zone) for bus in buses] or [0])
        self.demand_share = _shares(case, [bus.demand_share for bus in buses])
        self.baseline_kw = self.demand_share * case.baseline_kw
        self.feed_in_kw = _shares(case, [bus.feed_in_share for bus in buses]) * case.feed_in_kw
        self.zone_share = np.zeros((len(zones) or 1, case.slots))
        np.add.at(self.zone_share, self.zone, self.demand_share)
        self.share_of_zone = (
            self.demand_share / np.where(self.zone_share > 0, self.zone_share, 1.0)[self.zone]
        )

        self.generators = self._at(unit.bus for unit in case.generators)
        self.renewables = self._at(plant.bus for plant in case.renewables)
        self.storage = self._at(store.bus for store in case.storage)
        self.grid = self._at([case.grid.bus] * 2 if case.grid else [])

    def by_bus(self, at: Integers, kw: Floats) -> Floats:
        total = np.zeros_like(self.baseline_kw)
        np.add.at(total, at, kw)
        return total

    def _at(self, buses: Iterable[str | None]) -> Integers:
        return np.array([self._number.get(bus or "", 0) for bus in buses], np.int64)


def _shares(case: CommitmentCase, given: list[Floats]) -> Floats:
    """Return shares that add up to one in each slot, and are even where none is given."""
    shares = np.zeros((len(given) or 1, case.slots))
    for n, share in enumerate(given):
        shares[n] = share
    shares[:, ~shares.any(axis=0)] = 1.0
    even: Floats = shares / shares.sum(axis=0)
    return even
