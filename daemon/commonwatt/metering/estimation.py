"""An estimate is what a meter would probably have shown in a gap. None is stored, so a reading replaces it.

A gap of up to two hours is a straight line between its neighbours. A longer one is the mean at that time of
day on the last measured days of the same type, or else of any type. Estimates are billed, but never learned
from, as they hold no response to a price.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from commonwatt.calendar import QUARTERS, Day, Month
from commonwatt.metering.energy import Quality
from commonwatt.schema import Flags, Floats

# An estimate looks this far back and ahead.
BASIS_DAYS = 35
SHORT_GAP_SLOTS = 8
DAYS_AVERAGED = 4
# Fewer days than this are no basis: of the same type, and else of any.
FEWEST_ALIKE, FEWEST = 2, 3


def estimates(day: Day, days: Sequence[Day], mwh: Floats, quality: NDArray[np.uint8]) -> Floats:
    """Return mWh by direction, meter and slot of `day`, or NaN without a basis. The arrays cover `days`."""
    known = np.where(quality >= Quality.SPREAD, mwh, np.nan)
    first = days[0].slot(day.start)
    between = _between_neighbours(known, first, first + day.slots)
    return np.where(np.isnan(between), _like_other_days(day, days, known), between)


def is_settled(day: Day, days: Sequence[Day], quality: NDArray[np.uint8]) -> Flags:
    """Return by meter and slot of `day` whether no day before or after `days` could change its estimate."""
    known, first = np.where(quality >= Quality.SPREAD, 0.0, np.nan), days[0].slot(day.start)
    alike = [each for each in days if each.date < day.date and each.type == day.type]
    has_enough = (~np.isnan(_by_quarter(alike, days[0], known))).sum(axis=0) >= DAYS_AVERAGED
    settled: Flags = ~np.isnan(_between_neighbours(known, first, first + day.slots))
    settled |= has_enough[..., day.quarters]
    return settled


def _between_neighbours(known: Floats, first: int, stop: int) -> Floats:
    unseen = max(first - SHORT_GAP_SLOTS, 0)
    known, first, stop = known[..., unseen : stop + SHORT_GAP_SLOTS], first - unseen, stop - unseen
    slot, has = np.arange(known.shape[-1]), ~np.isnan(known)
    before = np.maximum.accumulate(np.where(has, slot, 0), axis=-1)[..., first:stop]
    after = np.minimum.accumulate(np.where(has, slot, slot[-1])[..., ::-1], axis=-1)[..., ::-1][
        ..., first:stop
    ]
    left, right = np.take_along_axis(known, before, -1), np.take_along_axis(known, after, -1)
    line = left + (right - left) * (slot[first:stop] - before) / np.maximum(after - before, 1)
    return np.where(after - before <= SHORT_GAP_SLOTS + 1, line, np.nan)


def _like_other_days(day: Day, days: Sequence[Day], known: Floats) -> Floats:
    """Return each slot's mean on the nearest days of the same type, or failing those of any type.

    Earlier days come first. None of a later month counts, or its readings would change a closed bill.
    """
    earlier = [each for each in reversed(days) if each.date < day.date]
    later = [each for each in days if each.date > day.date and Month.of(each.date) == Month.of(day.date)]
    by_quarter = _by_quarter(earlier + later, days[0], known)
    alike = _mean_of_first(by_quarter[[other.type == day.type for other in earlier + later]], FEWEST_ALIKE)
    return np.where(np.isnan(alike), _mean_of_first(by_quarter, FEWEST), alike)[..., day.quarters]


def _by_quarter(days: Sequence[Day], origin: Day, known: Floats) -> Floats:
    by_quarter = np.full((len(days), *known.shape[:-1], QUARTERS), np.nan)
    for values, day in zip(by_quarter, days, strict=True):
        first = origin.slot(day.start)
        values[..., day.quarters] = known[..., first : first + day.slots]
    return by_quarter


def _mean_of_first(values: Floats, fewest: int) -> Floats:
    used = ~np.isnan(values)
    used &= used.cumsum(axis=0) <= DAYS_AVERAGED
    count = used.sum(axis=0)
    return np.where(count >= fewest, np.where(used, values, 0).sum(axis=0) / np.maximum(count, 1), np.nan)
