"""The limits of the community's grid connection may have been edited since a day was published.

Prices, coupons and a programme's terms are promises, and stay as published. A limit is a fact about the
wires, so dispatch keeps the one that is configured now, whether it is lower or higher.
"""

from dataclasses import replace
from typing import Any

from commonwatt.markets.connection import ConnectionSettings, limits_of
from commonwatt.markets.coupon.settings import CouponSettings
from commonwatt.markets.market import BillingMarket, Planned
from commonwatt.optimisation.commitment.case import CommitmentCase
from commonwatt.optimisation.schedule.case import CommunityCase


def within_grid_limits(planned: Planned[Any, Any], configured: BillingMarket) -> Planned[Any, Any]:
    """Return the published day with the limits of the configured market, which may be of another kind.

    If that market has no keys for such limits, the published ones stay.
    """
    case, limits = planned.case, _configured_limits(configured)
    if limits is None:
        return planned
    if isinstance(case, CommunityCase):
        return replace(planned, case=case.model_copy(update=limits))
    if isinstance(case, CommitmentCase) and case.grid:
        return replace(planned, case=case.model_copy(update={"grid": case.grid.model_copy(update=limits)}))
    return planned


def _configured_limits(market: BillingMarket) -> dict[str, float | None] | None:
    if isinstance(market, CouponSettings):
        return limits_of(market.grid) if market.grid else dict.fromkeys(ConnectionSettings.model_fields, 0.0)
    return limits_of(market) if isinstance(market, ConnectionSettings) else None
