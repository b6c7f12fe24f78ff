"""Readings of any length, order and overlap become one value for each meter and slot.

Energy is spread evenly over a reading's time, in whole mWh that add up to it. Where readings overlap the
newest holds, so a duplicate changes nothing and a correction replaces. Registers outrank a gateway's own
intervals, since a lost message costs a register nothing. A direction that a reading leaves out is zero only
where no other reading gives it, and no file of that direction has a hole.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from commonwatt.calendar import SLOT_SECONDS
from commonwatt.metering.energy import Energy, Quality
from commonwatt.metering.readings import (
    UNREAD,
    Readings,
    ends,
    is_from_file,
    is_hole,
    is_register,
    joined,
    topmost,
)
from commonwatt.metering.registers import CHANNELS, differences
from commonwatt.schema import Flags, Floats, Integers

SHAPE_KNOWN_SECONDS = 3600


def quarter_hours(stored: Mapping[str, Readings], start: int, end: int) -> Energy:
    """Return the quarter-hours of a span. Each meter's readings must be in the order of their arrival."""
    return with_coverage(stored, start, end)[0]


def with_coverage(stored: Mapping[str, Readings], start: int, end: int) -> tuple[Energy, Floats]:
    """Return the quarter-hours, and by direction, meter and slot the part that readings cover."""
    everything, rows = _in_one_array(dict(enumerate(stored.values())))
    counting = set(rows[is_register(everything)].tolist())
    with_registers = {row: each for row, each in enumerate(stored.values()) if row in counting}
    intervals = everything[everything["seconds"] > 0], rows[everything["seconds"] > 0]

    by_channel = []
    for channel in CHANNELS:
        counted = _in_one_array({row: differences(each, channel) for row, each in with_registers.items()})
        by_channel.append(_spread(intervals, counted, channel, start, end - start, len(stored)))
    shape = len(CHANNELS), len(stored), (end - start) // SLOT_SECONDS
    energy, quality, covered = (np.reshape(each, shape) for each in zip(*by_channel, strict=True))
    return Energy(tuple(stored), energy[0], energy[1], combined_quality(*quality)), covered / SLOT_SECONDS


def quality_of(covered: NDArray[np.integer[Any]], guessed: Flags, coarse: Flags) -> NDArray[np.uint8]:
    """Return the quality of one direction, from the seconds of each slot that are covered."""
    quality = np.full(covered.shape, Quality.MEASURED, np.uint8)
    quality[coarse] = Quality.SPREAD
    quality[guessed] = Quality.ESTIMATED
    quality[covered < SLOT_SECONDS] = Quality.PARTIAL
    quality[covered == 0] = Quality.MISSING
    return quality


def combined_quality(one: NDArray[np.uint8], other: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Return the worse quality of two directions or meters. If only one is missing, the slot is partial."""
    worst, best = np.minimum(one, other), np.maximum(one, other)
    return np.where((worst == Quality.MISSING) & (best != Quality.MISSING), Quality.PARTIAL, worst).astype(
        np.uint8
    )


def _in_one_array(by_row: Mapping[int, Readings]) -> tuple[Readings, Integers]:
    rows = np.repeat(np.array(list(by_row), np.int64), [len(each) for each in by_row.values()])
    return joined(list(by_row.values())), rows


def _spread(
    intervals: tuple[Readings, Integers],
    counted: tuple[Readings, Integers],
    channel: str,
    start: int,
    length: int,
    meters: int,
) -> tuple[Integers, NDArray[np.uint8], Integers]:
    """All meters are laid end to end on one axis of time, cut at every slot and every reading's edge."""
    spans, rows = joined([intervals[0], counted[0]]), np.concatenate([intervals[1], counted[1]])
    boundaries = np.arange(0, meters * length + 1, SLOT_SECONDS)
    if not len(spans):
        nothing = np.zeros(len(boundaries) - 1, np.int64)
        return nothing, nothing.astype(np.uint8), nothing
    origin = spans["start"] - start + rows * length
    opens = np.clip(spans["start"] - start, 0, length) + rows * length
    closes = np.clip(ends(spans) - start, 0, length) + rows * length
    edges = np.sort(np.concatenate([boundaries, opens, closes]))
    edges = edges[np.diff(edges, prepend=-1) > 0]  # `np.unique` hashes, which takes ten times as long here.
    first, stop = np.searchsorted(edges, opens), np.searchsorted(edges, closes)

    def on_top(layer: Flags) -> Integers:
        top = topmost(first[layer], stop[layer], len(edges) - 1)
        return np.append(np.flatnonzero(layer), -1)[top]

    given, is_interval = spans[channel] >= 0, np.arange(len(spans)) < len(intervals[0])
    interval, register = on_top(given & is_interval), on_top(given & ~is_interval)
    corrected = (interval >= 0) & is_from_file(spans)[interval]
    corrected &= spans["entry"][interval] > spans["entry"][register]
    holder = np.where((register < 0) | corrected, interval, register)
    if not given.all():
        is_open = (holder < 0) & (on_top(spans[channel] == UNREAD) < 0)
        holder = np.where(is_open, on_top(~given & ~is_hole(spans)), holder)

    held, seconds = holder >= 0, spans["seconds"][holder].astype(np.int64)
    # In two parts, so that no product overflows.
    whole, rest = np.divmod(spans[channel][holder].clip(0), seconds)
    since, until = (edges[:-1] - origin[holder]) * held, (edges[1:] - origin[holder]) * held
    pieces = whole * (until - since) + rest * until // seconds - rest * since // seconds

    slots = np.searchsorted(edges, boundaries[:-1])
    covered = np.add.reduceat(until - since, slots)
    coarse = np.logical_or.reduceat(held & (seconds > SHAPE_KNOWN_SECONDS), slots)
    guessed = np.logical_or.reduceat(held & spans["estimated"][holder], slots)
    return np.add.reduceat(pieces, slots), quality_of(covered, guessed, coarse), covered
