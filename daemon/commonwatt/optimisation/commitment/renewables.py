"""Solar and wind plants: Hui et al. (2022), eq. 9 and 10."""

import numpy as np

from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.offer import Offer, column
from commonwatt.schema import Floats


def available_kw(case: CommitmentCase) -> Floats:
    return np.array([case.whole(plant.available_kw) for plant in case.renewables]).reshape(-1, case.slots)


def offer(case: CommitmentCase, available: Floats) -> Offer:
    """Each kWh produced saves the cost of curtailing it."""
    cost = column([plant.curtailment_cost_per_kwh for plant in case.renewables])
    least = available * column([not plant.curtailable for plant in case.renewables])
    shape = (len(available), available.shape[1])
    return Offer.of(shape, least, available, -cost, fixed=cost * available, rest=available)
