"""What a meter would probably have shown in a gap. No estimate is stored, so any reading replaces it."""

from collections.abc import Sequence

import numpy as np

from commonwatt.community.calendar import QUARTERS, Day, Month
from commonwatt.metering.energy import Quality
from commonwatt.schema import Floats

SHORT_GAP_SLOTS = 8
DAYS_AVERAGED = 4
# Fewer days than this are no basis: of the same type, and else of any.
FEWEST_ALIKE, FEWEST = 2, 3


def estimates(day: Day, days: Sequence[Day], mwh: Floats, quality: Floats) -> Floats:
    """By direction, meter and slot of `day`; NaN where there is no basis. The arrays cover all of `days`."""
    known = np.where(quality >= Quality.SPREAD, mwh, np.nan)
    first = days[0].slot(day.start)
    between = _between_neighbours(known, first, first + day.slots)
    return np.where(np.isnan(between), _like_other_days(day, days, known), between)


def _between_neighbours(known: Floats, first: int, stop: int) -> Floats:
    slot, has = np.arange(known.shape[-1]), ~np.isnan(known)
    before = np.maximum.accumulate(np.where(has, slot, 0), axis=-1)[..., first:stop]
    after = np.minimum.accumulate(np.where(has, slot, slot[-1])[..., ::-1], axis=-1)[..., ::-1][
        ..., first:stop
    ]
    left, right = np.take_along_axis(known, before, -1), np.take_along_axis(known, after, -1)
    line = left + (right - left) * (slot[first:stop] - before) / np.maximum(after - before, 1)
    return np.where(after - before <= SHORT_GAP_SLOTS + 1, line, np.nan)


def _like_other_days(day: Day, days: Sequence[Day], known: Floats) -> Floats:
    """Earlier days come first. None of a later month counts, or its readings would change a closed bill."""
    earlier = [each for each in reversed(days) if each.date < day.date]
    later = [each for each in days if each.date > day.date and Month.of(each.date) == Month.of(day.date)]
    by_quarter = np.full((len(earlier) + len(later), *known.shape[:-1], QUARTERS), np.nan)
    for values, other in zip(by_quarter, earlier + later, strict=True):
        first = days[0].slot(other.start)
        values[..., other.quarters] = known[..., first : first + other.slots]
    alike = _mean_of_first(by_quarter[[other.type == day.type for other in earlier + later]], FEWEST_ALIKE)
    return np.where(np.isnan(alike), _mean_of_first(by_quarter, FEWEST), alike)[..., day.quarters]


def _mean_of_first(values: Floats, fewest: int) -> Floats:
    used = ~np.isnan(values)
    used &= used.cumsum(axis=0) <= DAYS_AVERAGED
    count = used.sum(axis=0)
    return np.where(count >= fewest, np.where(used, values, 0).sum(axis=0) / np.maximum(count, 1), np.nan)
