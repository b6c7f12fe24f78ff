"""This market is dynamic net metering within operating envelopes: Alahmed et al. (2023)."""

from commonwatt.markets.dynamic_nem.market import DynamicNemMarket

__all__ = ["DynamicNemMarket"]
