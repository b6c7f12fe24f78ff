"""The ten-day average (Hui et al. 2022) is taken by local time of day."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from commonwatt.calendar import QUARTERS, Day
from commonwatt.schema import Floats

DAYS = 10
# Five weeks hold ten rest days.
HISTORY_DAYS = 35


class TenDays:
    """This is the mean of the last ten values known for each time of day. Days are added newest first.

    Arrays have the time on their last axis, and NaN for a gap. Days that are not alike count only where
    none that is alike has a value.
    """

    def __init__(self) -> None:
        self._sums: dict[bool, tuple[Floats, NDArray[np.uint8]]] = {}

    def add(self, by_quarter: Floats, *, is_alike: bool) -> None:
        if is_alike not in self._sums:
            self._sums[is_alike] = np.zeros(by_quarter.shape), np.zeros(by_quarter.shape, np.uint8)
        total, count = self._sums[is_alike]
        taken = ~np.isnan(by_quarter) & (count < DAYS)
        np.add(total, by_quarter, out=total, where=taken)
        count += taken

    def mean(self) -> Floats:
        """Return the average, with NaN where no day has a value."""
        with np.errstate(invalid="ignore"):
            means = [np.divide(*self._sums[alike]) for alike in (True, False) if alike in self._sums]
        return np.where(np.isnan(means[0]), means[-1], means[0])


def ten_day_average(day: Day, past: Sequence[tuple[Day, Floats]]) -> Floats:
    """Return the average for each slot of `day`, preferring days of its type.

    `past` is by slot, oldest first and not empty.
    """
    ten = TenDays()
    for earlier, values in reversed(past):
        ten.add(by_wall_clock(earlier, values), is_alike=earlier.type == day.type)
    return ten.mean()[..., day.quarters]


def by_wall_clock(day: Day, values: Floats) -> Floats:
    if day.slots == QUARTERS:
        return values
    profile = np.full((*values.shape[:-1], QUARTERS), np.nan)
    profile[..., day.quarters] = values
    return profile
