"""A meter's cumulative registers give the energy between one reading and the next.

A count only rises, and no faster than its connection allows. Counts that leave that line and come back to it
are a glitch, and are passed over. A fall that stays is a roll-over, or else a gap, as from a reset.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from commonwatt.calendar import DAY_SECONDS
from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.readings import ABSENT, MOST_KW, UNREAD, Readings, is_register, joined
from commonwatt.schema import Flags, Floats, Integers

CHANNELS = "import_mwh", "export_mwh"

LONGEST_GLITCH_SECONDS = 31 * DAY_SECONDS
# Registers this far around a span are read with it, so that a glitch looks the same from either side.
NEAR_SECONDS, FAR_SECONDS = 3 * 3600, 2 * LONGEST_GLITCH_SECONDS
# After a longer pause, a step says too little about whether its counts are true.
PLAIN_SECONDS = 3600
# A glitch ends with a jump of at least this part of its depth. After a reset, counts creep up instead.
JUMP = 1 / 3

# A home seldom draws more, so steps below this need no second look.
USUAL_KW = 30
# A step is no energy if it is this many times as steep as all its neighbours, and above these powers. A
# gateway that has not heard its meter yet says zero, so a step from zero is believed less.
STANDS_OUT, NEIGHBOURS = 20, 10
LEAP_KW, LEAP_FROM_ZERO_KW = 500, 100

# Where a count starts again from zero: a display of three to nine digits of kWh, or 31 or 32 bits of Wh.
FULL_COUNTS = sorted([*(10**digits * MWH_PER_KWH for digits in range(3, 10)), 2**31 * 1000, 2**32 * 1000])
NEARLY_FULL = 0.98


def differences(stored: Readings, channel: str) -> Readings:
    """Return the intervals between a channel's counts. They are ABSENT if the meter has no such register."""
    points = counts_in(stored, channel)
    if not len(points):
        other = next(each for each in CHANNELS if each != channel)
        return differences(stored, other) if len(counts_in(stored, other)) else points
    return joined([spans[~is_leap] for spans, is_leap, _ in _rises(points, channel)])


def too_steep(stored: Readings, channel: str) -> Readings:
    """Return the rises that `differences` leaves out, but for those from a gateway's initial zero."""
    points = counts_in(stored, channel)
    if points[channel].min(initial=0) >= 0 and is_steady(points["start"], points[channel]):
        return points[:0]
    rises = _rises(points, channel)
    return joined([spans[is_leap & ~from_zero] for spans, is_leap, from_zero in rises])


def _rises(points: Readings, channel: str) -> Iterator[tuple[Readings, Flags, Flags]]:
    """Yield for each stretch between breaks its intervals, which are too steep, and which rise from zero."""
    for run in np.split(points, np.flatnonzero(points[channel] == UNREAD)):
        if len(counted := run[run[channel] != UNREAD]):
            kept = counted[_kept(counted["start"], counted[channel])]
            times, counts = kept["start"], kept[channel]
            spans, energy = kept[:-1].copy(), _steps(times, counts)
            spans["seconds"], spans[channel] = np.diff(times), energy
            spans["estimated"] = kept["estimated"][1:]
            spans["entry"] = np.maximum(kept["entry"][:-1], kept["entry"][1:])
            rises = energy >= 0
            yield spans[rises], _leaps(times, counts)[rises], (counts[:-1] == 0)[rises]


def is_plain(stored: Readings) -> bool:
    """Return whether these registers mean the same whatever came long before and after them."""
    if stored["seconds"].all():
        return True
    series = [
        (points["start"], points[channel])
        for channel in CHANNELS
        if len(points := counts_in(stored, channel))
    ]
    if series and not any(counts.any() for _, counts in series):
        return False
    return all(
        (np.diff(times) <= PLAIN_SECONDS).all() and is_steady(times, counts) and counts.all() == counts.any()
        for times, counts in series
    )


def reach(stored: Readings, start: int, end: int) -> tuple[int, int]:
    """Widen a span of new readings to all the time whose energy they can change."""
    first, last = start, end
    for channel in CHANNELS:
        points = counts_in(stored, channel)
        points = points[points[channel] != UNREAD]
        times, counts = points["start"], points[channel]
        further = 1 if is_steady(times, counts) else NEIGHBOURS + 1
        times = times[_kept(times, counts)]
        first = int(times[times < start][-further:].min(initial=first))
        last = int(times[times > end][:further].max(initial=last))
    return first, last


def counts_in(stored: Readings, channel: str) -> Readings:
    """Return a direction's registers in order of time, and of several for one instant the newest."""
    rows = np.flatnonzero(is_register(stored) & (stored[channel] != ABSENT))
    rows = rows[stored["start"][rows].argsort(kind="stable")]
    points: Readings = stored[rows[np.diff(stored["start"][rows], append=-1) != 0]]
    return points


def _kw(times: Integers, counts: Integers) -> Floats:
    kw: Floats = np.diff(counts) / np.diff(times) * (3600 / MWH_PER_KWH)
    return kw


def _steps(times: Integers, counts: Integers) -> Integers:
    """A fall is a roll-over if the count was nearly full, and then leaves a power like that beside it."""
    steps: Integers = np.diff(counts)
    falls = np.flatnonzero(steps < 0)
    if len(falls):
        full = np.take(FULL_COUNTS, np.searchsorted(FULL_COUNTS, counts[falls], "right"), mode="clip")
        beside_kw = sliding_window_view(np.pad(_kw(times, counts), NEIGHBOURS), 2 * NEIGHBOURS + 1)[falls]
        kw = (steps[falls] + full) / np.diff(times)[falls] * (3600 / MWH_PER_KWH)
        is_alike = (kw >= 0) & (kw <= np.maximum(USUAL_KW, 3 * beside_kw.max(axis=1)))
        steps[falls] += full * ((counts[falls] > NEARLY_FULL * full) & is_alike)
    return steps


def is_steady(times: Integers, counts: Integers) -> bool:
    """Return whether the counts only rise, and no faster than a home's do."""
    kw = _kw(times, counts)
    return bool(((kw >= 0) & (kw <= USUAL_KW)).all())


def _leaps(times: Integers, counts: Integers) -> Flags:
    kw, from_zero = _kw(times, counts), counts[:-1] == 0
    if not (kw > LEAP_FROM_ZERO_KW).any():
        return np.zeros(len(kw), np.bool_)
    if len(kw) == 1:
        return kw > np.where(from_zero, LEAP_KW, MOST_KW)
    beside = sliding_window_view(np.pad(np.where(kw > MOST_KW, 0, kw), NEIGHBOURS), NEIGHBOURS).max(axis=1)
    steepest = np.maximum(beside[: len(kw)], beside[NEIGHBOURS + 1 :])
    stands_out = (kw > np.where(from_zero, LEAP_FROM_ZERO_KW, LEAP_KW)) & (kw > STANDS_OUT * steepest)
    leaps: Flags = stands_out | (kw > MOST_KW)
    return leaps


def _kept(times: Integers, counts: Integers) -> Integers:
    """Return the points that are no glitch. If a fall could end a peak or begin a dip, the shorter goes."""
    if (np.diff(counts) >= 0).all():
        return np.arange(len(counts))
    points = np.flatnonzero(~_false_zeros(times, counts))
    values, when = counts[points].tolist(), times[points].tolist()
    ahead = _ways_back(values)
    # For a point that fell: the place in `kept` of the last one not above it, and the largest rise since.
    behind: dict[int, tuple[int, int]] = {}
    kept, at = [0], 1
    while at < len(values):
        if (fall := values[at - 1] - values[at]) > 0:
            back, rise = ahead[at - 1]
            is_dip = back < len(values) and when[back] < when[at] + LONGEST_GLITCH_SECONDS
            dip = back - at if is_dip and rise >= JUMP * fall else 0
            place, rise, lowest = len(kept) - 1, 0, max(len(kept) - dip, 0) if dip else 0
            while place >= lowest and values[point := kept[place]] > values[at]:
                place, step = behind.get(point) or (place - 1, values[point] - values[kept[place - 1]])
                rise = max(rise, step)
            if (
                place >= lowest
                and when[kept[place]] > when[at] - LONGEST_GLITCH_SECONDS
                and rise >= JUMP * fall
            ):
                del kept[place + 1 :]
            elif dip:
                at += dip
            else:
                behind[at] = place, rise
        kept.append(at)
        at += 1
    return points[kept]


def _ways_back(values: list[int]) -> dict[int, tuple[int, int]]:
    """Return for each count before a fall the next that is not below it, and the largest rise on the way.

    A search leaps over the ways that are known, so that even a flood of falls takes time in proportion.
    """
    ways: dict[int, tuple[int, int]] = {}
    ended = [*values, max(values)]
    for top in np.flatnonzero(np.diff(values) < 0)[::-1].tolist():
        at, rise = top + 1, 0
        while ended[at] < values[top]:
            at, step = ways.get(at) or (at + 1, ended[at + 1] - ended[at])
            rise = max(rise, step)
        ways[top] = at, rise
    return ways


def _false_zeros(times: Integers, counts: Integers) -> Flags:
    """Return the zeros that follow a real count, unless the meter then counts up from zero."""
    positive = np.flatnonzero(counts)
    before, after = positive[:-1], positive[1:]
    is_reset = (counts[after] < counts[before]) & (_kw(times, counts)[after - 1] <= USUAL_KW)
    # By how many real counts have come before.
    is_false: Flags = np.concatenate([[False], ~is_reset, [True]])[np.cumsum(counts != 0)] & (counts == 0)
    return is_false
