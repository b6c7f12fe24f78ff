"""These helpers have moved to `commonwatt.arrays`."""

from commonwatt.arrays import column, limits, summed, table

__all__ = ["column", "limits", "summed", "table"]
