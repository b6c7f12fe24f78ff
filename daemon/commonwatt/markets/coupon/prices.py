"""The prices that members faced on a day, in the relative terms of the demand curve."""

import numpy as np

from commonwatt.markets.market import MarketDay, Planned
from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.schema import Floats

CouponPlanned = Planned[CommitmentCase, CommitmentPlan]
CouponDay = MarketDay[CommitmentCase, CommitmentPlan]


def reference_price(retail_price: Floats) -> Floats:
    """What a change of price is a fraction of. A feed can take the retail price itself to zero or below."""
    size = np.abs(retail_price)
    reference: Floats = np.maximum(size, size.mean() / 4 or 1.0)
    return reference


def price_change(day: CouponDay) -> Floats:
    """By how much coupons raised the price in each slot, as a fraction."""
    if day.planned is None:
        return np.zeros(day.facts.day.slots)
    case, plan = day.planned.case, day.planned.plan
    return -case.coupon_value * plan.coupons / reference_price(case.whole(case.retail_price))


def response(elasticity: Floats, change: Floats) -> Floats:
    """Demand as a multiple of the baseline. The floor keeps a wild estimate from being divided by."""
    return np.maximum(1 + elasticity * change, 0.25)
