"""For regular meters, whose readings follow one another, this equals `metering.quarter_hours` to the bit.

Their quarter-hours are the same in every window, which those of an irregular meter need not be.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from commonwatt.calendar import SLOT_SECONDS
from commonwatt.metering.bulk.columns import METER_SECONDS, Columns, Extract, Window
from commonwatt.metering.bulk.registers import spans, steady_counts
from commonwatt.metering.energy import Quality
from commonwatt.metering.quarter_hours import SHAPE_KNOWN_SECONDS, combined_quality, quality_of
from commonwatt.metering.readings import UNREAD
from commonwatt.schema import Flags, Integers


class Slots(NamedTuple):
    """Each array ends in an axis of meters and one of slots. Only a regular meter's values mean anything."""

    mwh: Integers
    """The energy by direction."""
    quality: NDArray[np.uint8]
    covered: NDArray[np.int16]
    """By direction, the seconds that readings cover."""


class Regular(NamedTuple):
    slots: Slots
    is_irregular: Flags
    """These meters need `quarter_hours`."""
    needs_far_window: Flags
    """These meters need it too, unless a far window shows that their registers only rise."""


def regular_slots(extract: Extract) -> Regular:
    parts, irregular, unsure = zip(
        *(_of(part, extract.window, extract.up_to) for part in extract.parts()), strict=True
    )
    slots = Slots(*(np.concatenate(each, axis=-2) for each in zip(*parts, strict=True)))
    is_irregular, needs_far_window = np.concatenate(irregular), np.concatenate(unsure)
    is_irregular |= needs_far_window & extract.window.is_far
    return Regular(slots, is_irregular, needs_far_window & ~is_irregular)


def _of(stored: Columns, window: Window, up_to: int) -> Regular:
    is_interval = stored.seconds > 0
    inside = (stored.start < window.end) & (stored.start + stored.seconds > window.start)
    intervals, is_irregular = stored.where(is_interval & inside & (stored.entry <= up_to)).newest()
    overlaps = np.diff(intervals.meter * METER_SECONDS + intervals.start) < intervals.seconds[:-1]
    is_hole = (stored.import_mwh == UNREAD) | (stored.export_mwh == UNREAD)
    is_irregular |= intervals.any(overlaps) | stored.any(is_hole & inside)
    if is_interval.all():
        slots, is_large = _spread(intervals, window)
        return Regular(slots, is_irregular | is_large, np.zeros_like(is_irregular))

    counts = steady_counts(stored, window, up_to)
    series = [intervals, *(spans(each, window) for each in (counts.together, *(counts.apart or ())))]
    has = [each.any(np.ones(len(each), np.bool_)) for each in series]
    is_irregular |= has[0] & np.any(has[1:], axis=0)
    slots, is_large = _spread(series[1], window)
    if len(intervals):
        more, too_large = _spread(intervals, window)
        slots, is_large = _added(slots, more), is_large | too_large
    if counts.apart:
        drawn, fed_in = (_spread(each, window)[0] for each in series[2:])
        covered = np.array([drawn.covered[0], fed_in.covered[1]])
        slots = _added(
            slots, Slots(drawn.mwh + fed_in.mwh, combined_quality(drawn.quality, fed_in.quality), covered)
        )
    return Regular(slots, is_irregular | is_large, counts.is_irregular)


def _added(some: Slots, others: Slots) -> Slots:
    return Slots(some.mwh + others.mwh, some.quality + others.quality, some.covered + others.covered)


def _spread(intervals: Columns, window: Window) -> tuple[Slots, Flags]:
    """Spread intervals that are in order and apart. Also return the meters for which a product overflows."""
    shape, offset = (intervals.meters, window.slots), intervals.start - window.start
    slot, seconds = offset // SLOT_SECONDS, intervals.seconds
    amounts = np.maximum(intervals.import_mwh, 0), np.maximum(intervals.export_mwh, 0)
    mwh = np.zeros((2, *shape), np.int64)
    if (seconds == SLOT_SECONDS).all() and (slot * SLOT_SECONDS == offset).all():
        cells, quality = intervals.meter * window.slots + slot, np.zeros(shape, np.uint8)
        mwh[0].ravel()[cells], mwh[1].ravel()[cells] = amounts
        quality.ravel()[cells] = Quality.MEASURED
        quality.ravel()[cells[intervals.estimated]] = Quality.ESTIMATED
        covered = (quality > 0) * np.int16(SLOT_SECONDS)
        return Slots(mwh, quality, np.array([covered, covered])), np.zeros(intervals.meters, np.bool_)

    # A slot gets what has flowed by its end less what had by its start: all that began, less the unfinished.
    edges = shape[0], shape[1] + 1
    first_edge = intervals.meter * edges[1] + np.maximum(slot + 1, 0)
    begun = np.bincount(first_edge, minlength=edges[0] * edges[1]).cumsum()
    times = np.add.outer(METER_SECONDS * np.arange(edges[0]), SLOT_SECONDS * np.arange(edges[1])).ravel()
    left = np.append(0, intervals.meter * METER_SECONDS + offset + seconds)[begun] - times
    cutting = np.flatnonzero(left > 0)
    cut, left = begun[cutting] - 1, left[cutting]

    def by_slot(amount: Integers, unfinished: Integers) -> Integers:
        flowed = np.zeros(len(amount) + 1, np.int64)
        amount.cumsum(out=flowed[1:])
        flowed = flowed[begun]
        flowed[cutting] -= unfinished
        in_each: Integers = np.diff(flowed.reshape(edges))
        return in_each

    def touched_by(chosen: Flags) -> Flags:
        return (
            by_slot(seconds * chosen, left * chosen[cut]) > 0 if chosen.any() else np.zeros(shape, np.bool_)
        )

    for direction, amount in zip(mwh, amounts, strict=True):
        direction[:] = by_slot(amount, -(-amount[cut] * left // seconds[cut]))
    covered = by_slot(seconds, left).astype(np.int16)
    quality = quality_of(covered, touched_by(intervals.estimated), touched_by(seconds > SHAPE_KNOWN_SECONDS))
    is_large = intervals.any(np.maximum(*amounts) * seconds.astype(np.float64) > 2.0**62)
    return Slots(mwh, quality, np.array([covered, covered])), is_large
