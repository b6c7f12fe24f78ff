"""Solar and wind plants offer their power as in Hui et al. (2022), eq. 9 and 10."""

from commonwatt.arrays import column, table
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.schema import Floats


def available_kw(case: CommitmentCase) -> Floats:
    return table([plant.available_kw for plant in case.renewables], case.slots)


def offer(case: CommitmentCase) -> Offer:
    """Each kWh produced saves the cost of curtailing it."""
    available = available_kw(case)
    cost = column([plant.curtailment_cost_per_kwh for plant in case.renewables])
    least = available * column([not plant.curtailable for plant in case.renewables])
    if any(plant.min_kw.any() for plant in case.renewables):
        least = table([plant.min_kw for plant in case.renewables], case.slots).clip(least, available)
    return Offer.of(
        (len(available), case.slots), least, available, -cost, fixed=cost * available, rest=available
    )
