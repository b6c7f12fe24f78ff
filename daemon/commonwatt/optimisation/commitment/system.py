"""A case is held here in the arrays from which all its models are built."""

from typing import TYPE_CHECKING

import numpy as np

from commonwatt.optimisation.commitment import demand, grid, imbalance, renewables
from commonwatt.optimisation.commitment.balance import BySource
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.optimisation.commitment.locations import Locations
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.optimisation.commitment.power_flow import PowerFlow
from commonwatt.optimisation.commitment.storage import PlantStores
from commonwatt.schema import Floats

if TYPE_CHECKING:
    from commonwatt.solver.linear_program import LinearProgram

# The solver's tolerances are absolute, so the peak is this many units of power in a street or a country.
PEAK = 100.0


class PowerSystem:
    def __init__(self, case: CommitmentCase, flow: PowerFlow | None = None) -> None:
        self.case, self.fleet, self.locations, self.stores = (
            case,
            Fleet(case),
            Locations(case),
            PlantStores(case),
        )
        self.flow = flow or (PowerFlow(case.network) if case.network else None)
        self.offers = BySource(
            grid=grid.offer(case),
            thermal=Offer.of((0, case.slots), 0.0, 0.0, 0.0),
            renewables=renewables.offer(case),
            demand=demand.offer(case, self.locations.zone_share),
            imbalance=imbalance.offer(case, self.fleet, self.locations),
        )
        """The offers of everything but the thermal units, which depend on the commitment."""
        self.penalty_per_kwh = float(self.offers.imbalance.linear[0, 0])
        self.reserve_kw = case.whole(case.reserve_kw)
        sizes = (case.baseline_kw, case.feed_in_kw, case.reserve_kw, self.fleet.min_kw, self.stores.charge_kw)
        self.peak_kw = max(float(np.abs(kw).max(initial=0.0)) for kw in sizes) or 1.0

    @property
    def is_one_bus(self) -> bool:
        """Say whether nothing but ramps keeps a merit order from being the exact dispatch."""
        return not (self.flow or self.case.storage or self.reserve_kw.any())

    def new_program(self) -> "LinearProgram":
        """Return an empty program in kW and money per hour, scaled to this system's size and prices."""
        from commonwatt.solver.linear_program import LinearProgram  # Many cases need no solver.

        prices = np.abs(self.fleet.piece_price[0])
        price = float(np.median(prices[prices > 0]) if prices.any() else np.abs(self.case.net_price).mean())
        unit_kw = self.peak_kw / PEAK
        return LinearProgram(unit=unit_kw, cost_unit=unit_kw * max(price, 1e-6 * self.penalty_per_kwh))

    def injected_kw(self, kw: BySource[Floats], storage_kw: Floats) -> Floats:
        """Return what each bus gives to the lines, before any imbalance. `kw.thermal` is by unit."""
        locations = self.locations
        return np.asarray(
            locations.feed_in_kw
            - locations.baseline_kw
            + kw.demand[locations.zone] * locations.share_of_zone
            + locations.by_bus(locations.grid, kw.grid)
            + locations.by_bus(locations.generators, kw.thermal)
            + locations.by_bus(locations.renewables, kw.renewables)
            - locations.by_bus(locations.storage, storage_kw)
        )
