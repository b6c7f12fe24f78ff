"""The last resort: demand that nothing supplies, and supply that nothing takes."""

import numpy as np

from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.optimisation.outcome import Shortfall
from commonwatt.schema import Floats

PENALTY_FACTOR = 100


def penalty_per_kwh(case: CommitmentCase) -> float:
    """A multiple of the dearest kWh in the case, so that it is the last resort in any currency."""
    prices: list[Floats | float] = [
        np.abs(case.net_price) - case.slope * case.max_response * case.baseline_kw,
        *(plant.curtailment_cost_per_kwh for plant in case.renewables),
        *((case.grid.import_price, case.grid.export_price) if case.grid else ()),
    ]
    for unit in case.generators:
        if unit.max_kw > 0:
            overhead = (unit.cost_per_hour + unit.startup_cost / case.hours) / unit.max_kw
            prices.append(overhead + unit.cost_per_kwh + 2 * unit.cost_per_kw2h * unit.max_kw)
    return PENALTY_FACTOR * (max(float(np.abs(price).max()) for price in prices) or 1.0)


def offer(case: CommitmentCase) -> Offer:
    penalty = penalty_per_kwh(case)
    return Offer.of((2, case.slots), [[0.0], [-np.inf]], [[np.inf], [0.0]], [[penalty], [-penalty]])


def shortfalls(imbalance_kw: Floats, first_slot: int = 0) -> tuple[Shortfall, ...]:
    return tuple(
        Shortfall(
            asset="community", slot=slot, limit="supply" if kw > 0 else "surplus", amount=abs(kw), unit="kW"
        )
        for slot, kw in enumerate(imbalance_kw.tolist(), first_slot)
        if kw
    )
