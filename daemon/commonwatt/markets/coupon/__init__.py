"""This market adds coupons on top of a fixed retail tariff: Hui et al. (2022)."""

from commonwatt.markets.coupon.market import CouponMarket

__all__ = ["CouponMarket"]
