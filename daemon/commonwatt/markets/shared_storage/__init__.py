"""Communities share storage, under a dispatcher who sets their prices: Bala et al. (2024)."""

from commonwatt.markets.shared_storage.market import SharedStorageMarket

__all__ = ["SharedStorageMarket"]
