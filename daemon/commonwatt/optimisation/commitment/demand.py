"""Members who answer coupons: the collective utility function of Hui et al. (2022), eq. 11-14."""

from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.schema import Floats


def offer(case: CommitmentCase) -> Offer:
    """Demand given up is supply, and its cost is the utility lost: the area under the demand curve."""
    room_kw = case.max_response * case.baseline_kw
    return Offer.of((1, case.slots), -room_kw, room_kw, case.net_price, quadratic=-case.slope / 2)


def coupons(case: CommitmentCase, change_kw: Floats) -> Floats:
    """The points per kWh that move demand so far from the baseline. Adding zero clears a negative zero."""
    return -case.slope * change_kw / case.coupon_value + 0.0
