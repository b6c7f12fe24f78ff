"""The markets that a configuration can name."""

from typing import Any

from commonwatt.markets.coupon import CouponMarket
from commonwatt.markets.directrix import DirectrixMarket, SharingMarket
from commonwatt.markets.dynamic_nem import DynamicNemMarket
from commonwatt.markets.market import Market
from commonwatt.markets.shared_storage import SharedStorageMarket

MARKETS: dict[str, type[Market[Any, Any]]] = {
    "coupon": CouponMarket,
    "directrix": DirectrixMarket,
    "dynamic_nem": DynamicNemMarket,
    "shared_storage": SharedStorageMarket,
    "sharing": SharingMarket,
}
