"""The ten-day average (Hui et al. 2022), by local time of day."""

from collections.abc import Sequence

import numpy as np

from commonwatt.community.calendar import QUARTERS, Day
from commonwatt.schema import Floats

DAYS = 10
# Five weeks hold ten rest days.
HISTORY_DAYS = 35


def ten_day_average(day: Day, past: Sequence[tuple[Day, Floats]]) -> Floats:
    """For each slot of `day`, the mean of the last ten values known for that time of day.

    `past` is oldest first and not empty. Its arrays have slots on the last axis, and NaN for a gap. Days
    of the other type are used only where none of the same has a value. NaN if no day has.
    """
    profiles = np.array([_by_wall_clock(earlier, values) for earlier, values in past])
    alike = [earlier.type == day.type for earlier, _ in past]
    return mean_of_ten(profiles, alike)[..., day.quarters]


def mean_of_ten(profiles: Floats, alike: list[bool]) -> Floats:
    """The same for profiles by day and quarter-hour, of which `alike` marks the days to prefer."""
    mean = _mean_of_last(profiles[alike])
    gaps = np.isnan(mean)
    return np.where(gaps, _mean_of_last(profiles), mean) if gaps.any() else mean


def _by_wall_clock(day: Day, values: Floats) -> Floats:
    profile = np.full((*values.shape[:-1], QUARTERS), np.nan)
    profile[..., day.quarters] = values
    return profile


def _mean_of_last(profiles: Floats) -> Floats:
    known = ~np.isnan(profiles)
    taken = known & (np.cumsum(known[::-1], axis=0)[::-1] <= DAYS)
    with np.errstate(invalid="ignore"):
        mean: Floats = np.where(taken, profiles, 0.0).sum(axis=0) / taken.sum(axis=0)
    return mean
