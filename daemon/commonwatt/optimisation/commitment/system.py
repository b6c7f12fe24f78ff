"""A case, in the arrays from which all its models are built."""

from typing import TYPE_CHECKING

import numpy as np

from commonwatt.optimisation.commitment import demand, grid, imbalance, renewables
from commonwatt.optimisation.commitment.balance import Assets
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.optimisation.commitment.places import Places
from commonwatt.optimisation.commitment.power_flow import PowerFlow
from commonwatt.optimisation.commitment.storage import PlantStores
from commonwatt.schema import Floats

if TYPE_CHECKING:
    from commonwatt.solver.linear_program import LinearProgram

# The solver's tolerances are absolute, so the peak is this many units of power in a street or a country.
PEAK = 100.0


class System:
    def __init__(self, case: CommitmentCase, flow: PowerFlow | None = None) -> None:
        self.case, self.fleet, self.places, self.stores = case, Fleet(case), Places(case), PlantStores(case)
        self.flow = flow or (PowerFlow(case.network) if case.network else None)
        self.offers = Assets(
            grid=grid.offer(case),
            thermal=Offer.of((0, case.slots), 0.0, 0.0, 0.0),
            renewables=renewables.offer(case),
            demand=demand.offer(case, self.places.zone_share),
            imbalance=imbalance.offer(case, self.fleet, self.places),
        )
        """Of everything but the thermal units, which depend on the commitment."""
        self.penalty_per_kwh = float(self.offers.imbalance.linear[0, 0])
        self.reserve_kw = case.whole(case.reserve_kw)
        sizes = (case.baseline_kw, case.feed_in_kw, case.reserve_kw, self.fleet.least, self.stores.most_in)
        self.peak_kw = max(float(np.abs(kw).max(initial=0.0)) for kw in sizes) or 1.0

    @property
    def is_one_bus(self) -> bool:
        """Whether nothing but ramps keeps a merit order from being the exact dispatch."""
        return not (self.flow or self.case.storage or self.reserve_kw.any())

    def new_program(self) -> "LinearProgram":
        """Return an empty program in kW and money per hour, scaled to this system's size and prices."""
        from commonwatt.solver.linear_program import LinearProgram  # Many cases need no solver.

        prices = np.abs(self.fleet.piece_price[0])
        price = float(np.median(prices[prices > 0]) if prices.any() else np.abs(self.case.net_price).mean())
        unit_kw = self.peak_kw / PEAK
        return LinearProgram(unit=unit_kw, cost_unit=unit_kw * max(price, 1e-6 * self.penalty_per_kwh))

    def injected_kw(self, kw: Assets[Floats], storage_kw: Floats) -> Floats:
        """By bus, what goes into the lines, before any imbalance. `kw.thermal` is by unit."""
        places = self.places
        return np.asarray(
            places.feed_in_kw
            - places.baseline_kw
            + kw.demand[places.zone] * places.share_of_zone
            + places.by_bus(places.grid, kw.grid)
            + places.by_bus(places.generators, kw.thermal)
            + places.by_bus(places.renewables, kw.renewables)
            - places.by_bus(places.storage, storage_kw)
        )
