"""A stream of values is thinned to what settlement needs: the first and the last of each quarter-hour.

A crash can cost the last, which moves energy in time and loses none.
"""

from typing import NamedTuple

from commonwatt.calendar import SLOT_SECONDS


class TimedValue(NamedTuple):
    at: int
    value: float
    estimated: bool = False


class ThinnedSeries:
    """It thins one quantity of one meter, and `kept` is what should go into the ledger."""

    def __init__(self, newest: TimedValue | None, *, is_register: bool) -> None:
        self.newest, self._is_register, self._holds_newest = newest, is_register, False
        self.kept: list[TimedValue] = []

    def add(self, point: TimedValue) -> None:
        newest = self.newest
        if newest and point[:2] == newest[:2]:
            return
        if newest and point.at < newest.at:
            self.kept += [point] if point.at // SLOT_SECONDS != newest.at // SLOT_SECONDS else []
            return
        # Both sides of a fall are kept, so that a reset costs no more energy than it must.
        falls = newest and self._is_register and point.value < newest.value
        if not newest or point.estimated or falls or point.at // SLOT_SECONDS != newest.at // SLOT_SECONDS:
            self.release()
            self.kept.append(point)
        else:
            self._holds_newest = True
        self.newest = point

    def release(self, now: float = float("inf")) -> None:
        """Keep the newest value once its quarter-hour is over, as it is then known to be the last."""
        if self.newest and self._holds_newest and now >= (self.newest.at // SLOT_SECONDS + 1) * SLOT_SECONDS:
            self.kept.append(self.newest)
            self._holds_newest = False
