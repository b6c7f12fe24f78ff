"""The markets that a configuration can name."""

from typing import Any

from commonwatt.markets.coupon import CouponMarket
from commonwatt.markets.directrix import DirectrixMarket, SharingMarket
from commonwatt.markets.market import Market

MARKETS: dict[str, type[Market[Any, Any]]] = {
    "coupon": CouponMarket,
    "directrix": DirectrixMarket,
    "sharing": SharingMarket,
}
