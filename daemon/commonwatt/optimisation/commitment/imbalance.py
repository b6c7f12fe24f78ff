"""As a last resort, demand that nothing supplies is shed, and supply that nothing takes is spilled."""

import numpy as np

from commonwatt.arrays import column
from commonwatt.optimisation.commitment import renewables
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.fleet import Fleet
from commonwatt.optimisation.commitment.locations import Locations
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.schema import Floats
from commonwatt.solver.outcome import Shortfall

PENALTY_FACTOR = 100
# Reserve and a store's final charge are given up before any demand is.
LESSER_PENALTY = 0.5


def penalty_per_kwh(case: CommitmentCase, fleet: Fleet) -> float:
    """Return a multiple of the case's dearest kWh, so that imbalance comes last in any currency."""
    size = np.maximum(np.abs(fleet.min_kw), np.abs(fleet.min_kw + fleet.range_kw))
    start = column([max([u.startup_cost, *(cold.cost for cold in u.cold_starts)]) for u in case.generators])
    first = fleet.piece_price[0] - 2 * fleet.quadratic_cost * fleet.min_kw
    idle = np.abs(fleet.cost_at_min - fleet.min_kw * (first + fleet.quadratic_cost * fleet.min_kw))
    last = np.abs(fleet.piece_price + 2 * fleet.quadratic_cost * fleet.piece_kw).max(axis=0)
    prices: list[Floats | float] = [
        np.abs(case.net_price) - case.slope * case.max_response * case.baseline_kw,
        np.array([plant.curtailment_cost_per_kwh for plant in case.renewables]),
        np.array([store.wear_cost_per_kwh for store in case.storage]),
        *((case.grid.import_price, case.grid.export_price) if case.grid else ()),
        ((idle + start / case.hours) / np.where(size > 0, size, 1.0) + np.maximum(last, np.abs(first)))[
            size > 0
        ],
    ]
    return PENALTY_FACTOR * (max(float(np.abs(price).max(initial=0.0)) for price in prices) or 1.0)


def offer(case: CommitmentCase, fleet: Fleet, locations: Locations) -> Offer:
    """Return a row for each bus's demand that is shed, and then one for each bus's spilled supply."""
    shed = spilled = np.full_like(locations.baseline_kw, np.inf)
    # Otherwise an empty bus would be used to steer flows. A phase shifter's own flow may leave no other way.
    if case.network and not any(line.shift_kw for line in case.network.lines):
        drawing = locations.by_bus(locations.generators, (-fleet.min_kw).clip(0))
        shed = locations.baseline_kw * (1 + case.max_response) + drawing
        spilled = (
            locations.feed_in_kw
            + locations.by_bus(locations.generators, (fleet.min_kw + fleet.range_kw).clip(0))
            + locations.by_bus(locations.renewables, renewables.available_kw(case))
        )
    penalty = penalty_per_kwh(case, fleet) * np.repeat([[1.0], [-1.0]], len(shed), axis=0)
    none = np.zeros_like(shed)
    return Offer.of(
        (2 * len(shed), case.slots), np.vstack([none, -spilled]), np.vstack([shed, none]), penalty
    )


def shortfalls(imbalance_kw: Floats, asset: str) -> tuple[Shortfall, ...]:
    return tuple(
        Shortfall(asset=asset, slot=slot, limit="supply" if kw > 0 else "surplus", amount=abs(kw), unit="kW")
        for slot, kw in enumerate(imbalance_kw.tolist())
        if kw
    )
