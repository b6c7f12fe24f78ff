"""These markets share energy, with or without a directrix load programme: Liu et al. (2025)."""

from commonwatt.markets.directrix.market import DirectrixMarket, SharingMarket

__all__ = ["DirectrixMarket", "SharingMarket"]
