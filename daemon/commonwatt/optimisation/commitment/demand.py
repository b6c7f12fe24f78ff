"""Members respond to coupons by the collective utility function of Hui et al. (2022), eq. 11-14."""

import numpy as np

from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.commitment.offer import Offer
from commonwatt.schema import Floats


def offer(case: CommitmentCase, zone_share: Floats) -> Offer:
    """Return a row for each zone. Demand given up is supply, which costs the area under the demand curve."""
    response_kw = case.max_response * case.baseline_kw * zone_share
    return Offer.of(
        response_kw.shape, -response_kw, response_kw, case.net_price, quadratic=-_slope(case, zone_share) / 2
    )


def coupons(case: CommitmentCase, zone_share: Floats, change_kw: Floats) -> Floats:
    """Return the points per kWh that change demand by `change_kw`. Adding zero clears a negative zero."""
    return -_slope(case, zone_share) * change_kw / case.coupon_value + 0.0


def _slope(case: CommitmentCase, zone_share: Floats) -> Floats:
    """At the same elasticity, a smaller zone has a steeper curve."""
    return case.slope / np.where(zone_share > 0, zone_share, 1.0)
