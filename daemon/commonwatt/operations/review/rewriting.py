"""This finds the quarter-hours that new readings would change in a way that the operator must see.

Readings are judged by their effect, so it does not matter whether they are intervals or registers, or how
they are cut. A change is measured both from what holds now and from the baseline, which is what was first
measured, with the operator's files and accepted readings on top. So small steps add up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from commonwatt.calendar import DAY_SECONDS, HOUR_SECONDS, SLOT_SECONDS, Day, Month, slot_start
from commonwatt.metering.energy import MWH_PER_KWH, Energy, Quality
from commonwatt.metering.quarter_hours import with_coverage
from commonwatt.metering.readings import (
    ABSENT,
    UNREAD,
    Origin,
    Readings,
    ends,
    is_from_file,
    is_register,
    joined,
)
from commonwatt.metering.registers import CHANNELS, counts_in
from commonwatt.schema import Flags, Floats, Integers

LONGEST_DAY_SECONDS = 25 * HOUR_SECONDS
# A day is past this long after its end, when its last readings have come.
LIVE_SECONDS = HOUR_SECONDS
# A change is much if it is above both these kWh and this part of the energy that was measured.
MUCH_IN_A_DAY, MUCH_IN_A_MONTH = (2.0, 0.2), (5.0, 0.05)
# A file's quarter-hour may be off by this through rounding to whole Wh.
ROUNDING_MWH = 1500
# A count may be in whole kWh, and may arrive before the intervals of its last hour.
COUNT_STEP_KWH, AWAITED_SLOTS = 1.0, 4

# For this long after a handover, the last tenant's gateway may complete their last day.
GRACE_SECONDS = 2 * HOUR_SECONDS
# That day, and each quarter-hour of it, may then hold twice the meter's most, or else these kWh.
GRACE_DAY_KWH, GRACE_SLOT_KWH = 30.0, 5.5
# A last register may shift this much against the intervals that it is laid over.
GRACE_SHIFT_KWH = 0.1


class Offence(IntEnum):
    """Each offence is named like its `HoldReason`. Where several apply, the highest is given."""

    NONE = 0
    CHANGES_PAST = 1
    OVERRULES_FILE = 2
    BEFORE_TENANCY = 3


class RewritingLimits(NamedTuple):
    now: int
    live_since: int
    """From this instant on, a gateway may correct itself as it likes."""
    others_until: int
    """Up to this instant the meter was somebody else's."""

    @property
    def grace_since(self) -> int:
        """Return the instant from which gaps of the last tenant may still be filled."""
        in_grace = 0 <= self.now - self.others_until <= GRACE_SECONDS
        return self.others_until - LONGEST_DAY_SECONDS * in_grace


class _Measured(NamedTuple):
    mwh: Integers
    """The energy by direction and slot, which are also the axes of `covered`."""
    covered: Floats
    quality: Integers
    stored: Readings


@dataclass(frozen=True)
class Past:
    """This holds one meter's known readings on whole days that follow one another."""

    known: Readings
    accepted: Flags
    """For each of `known`, whether the operator accepted it in a review."""
    days: Sequence[Day]
    limits: RewritingLimits
    quarantined: Callable[[Day, Energy], Flags]
    """A function that gives the slots of a day that bills take for a gap, although they have a reading."""

    @cached_property
    def times(self) -> Integers:
        """Return the start of each slot."""
        return np.arange(self.days[0].start, self.days[-1].end, SLOT_SECONDS)

    def offences(self, new: Readings) -> Integers:
        """Return an `Offence` for each slot, were these readings stored."""
        new = new.copy()
        new["entry"], new["known_at"] = self.known["entry"].max(initial=0) + 1, self.limits.now
        before, after = self._before, self._measure(joined([self.known, new]))
        moved = after.mwh != before.mwh
        changed = np.any(moved | (after.covered != before.covered), axis=0)
        found = np.zeros(len(self.times), np.int64)
        if (moved & (before.covered > 0)).any():
            found[changed & self._is_much(after)] = Offence.CHANGES_PAST
        if is_from_file(self.known).any():
            differs = abs(after.mwh - self._baseline.mwh) > ROUNDING_MWH
            found[np.any(moved & differs & self._filed, axis=0)] = Offence.OVERRULES_FILE
        theirs = changed & (self.times < self.limits.others_until)
        if theirs.any() and not self._completes_last_day(after, theirs):
            found[theirs] = Offence.BEFORE_TENANCY
        return found

    @cached_property
    def _before(self) -> _Measured:
        return self._measure(self.known)

    @cached_property
    def _baseline(self) -> _Measured:
        """Return the baseline, in which the oldest late reading holds and an interval outranks a register."""
        known, day_ends = self.known, np.array([day.end for day in self.days])
        day_end = day_ends[np.searchsorted(day_ends, ends(known)).clip(max=len(day_ends) - 1)]
        is_late = (known["known_at"] > day_end + LIVE_SECONDS) & ~is_from_file(known) & ~self.accepted
        if not is_late.any():
            return self._before
        late = known[is_late][::-1].copy()
        late["entry"] = -1
        layers = joined([late, known[~is_late]])
        intervals = (layers["seconds"] > 0) & ~is_from_file(layers)
        layers["entry"][intervals], layers["origin"][intervals] = 0, Origin.FILE
        return self._measure(layers)

    @cached_property
    def _filed(self) -> Flags:
        """Return by direction the slots that files cover."""
        files = self.known[is_from_file(self.known)]
        return np.array([self._covered(files[files[name] >= 0])[n] == 1 for n, name in enumerate(CHANNELS)])

    def _measure(self, stored: Readings) -> _Measured:
        energy, covered = with_coverage({"": stored}, self.days[0].start, self.days[-1].end)
        mwh = np.concatenate([energy.import_mwh, energy.export_mwh])
        # A gateway may send each direction by itself, so what it has just left out is still a gap.
        is_fresh = ~is_from_file(stored) & (stored["known_at"] > self.limits.now - DAY_SECONDS)
        for n, channel in enumerate(CHANNELS):
            if (awaited := is_fresh & (stored[channel] == ABSENT)).any():
                covered[n, 0] = self._covered(stored[~awaited])[n]
        return _Measured(mwh, covered[:, 0], energy.quality[0].astype(np.int64), stored)

    def _covered(self, stored: Readings) -> Floats:
        return with_coverage({"": stored}, self.days[0].start, self.days[-1].end)[1][:, 0]

    def _is_much(self, after: _Measured) -> Flags:
        """Return the slots that take part in a great change of their day or month.

        What bills do not believe is a gap, and must not make a change look small beside it. Looking for that
        takes time, so it is done only for a change that is great in kWh.
        """
        nothing = np.zeros(len(self.times), np.bool_)
        if not self._much(after, nothing, only_kwh=True).any():
            return nothing
        return self._much(after, self._doubted)

    @cached_property
    def _doubted(self) -> Flags:
        doubted = np.zeros(len(self.times), np.bool_)
        for day, slots in zip(self.days, self._slots_of_days, strict=True):
            drawn, fed_in = self._before.mwh[:, None, slots]
            quality = self._before.quality[None, slots].astype(np.uint8)
            doubted[slots] = self.quarantined(day, Energy(("",), drawn, fed_in, quality))
        return doubted

    def _much(self, after: _Measured, doubted: Flags, *, only_kwh: bool = False) -> Flags:
        before, baseline = self._before, self._baseline
        step, spread_step = self._change(before, after, doubted)
        drift, drifted = (self._change(baseline, each, doubted)[0] for each in (after, before))
        months = np.array([Month.of(day.date).first.toordinal() for day in self.days])
        of_day = np.repeat(np.arange(len(self.days)), [day.slots for day in self.days])
        measured = baseline.mwh.sum(axis=0) * ~doubted
        much = np.zeros(len(self.times), np.bool_)
        for period, (kwh, part) in (
            (of_day, MUCH_IN_A_DAY),
            (np.unique(months, return_inverse=True)[1][of_day], MUCH_IN_A_MONTH),
        ):
            stepped, now, so_far, energy = (np.bincount(period, x) for x in (step, drift, drifted, measured))
            most = np.maximum(kwh * MWH_PER_KWH, 0 if only_kwh else part * energy) + 1
            much |= ((stepped > most) | ((now > most) & (now > so_far + 1)))[period]
        return much & spread_step & (before.covered > 0).any(axis=0) & ~doubted

    def _change(self, old: _Measured, new: _Measured, doubted: Flags) -> tuple[Floats, Flags]:
        """Return the mWh of change, spread over the slots, and whether each slot's cell has any.

        Energy is compared in cells of an hour, or of a longer reading, since its shape was never measured.
        A cell with a gap can gain energy by backfill, so there only a loss counts.
        """
        firsts = np.flatnonzero(self._cuts(old, new))
        lengths = np.diff(firsts, append=len(self.times))
        gained = np.add.reduceat(new.mwh - old.mwh * ~doubted, firsts, axis=1)
        is_whole = np.logical_and.reduceat((old.covered == 1) & ~doubted, firsts, axis=1)
        change = np.where(is_whole, abs(gained), (-gained).clip(0)).sum(axis=0)
        change *= self.times[firsts] < self.limits.live_since
        return np.repeat(change / lengths, lengths), np.repeat(change > 0, lengths)

    def _cuts(self, old: _Measured, new: _Measured) -> Flags:
        """Return the slots that begin a cell."""
        is_coarse = (old.quality == Quality.SPREAD) | (old.quality == Quality.ESTIMATED)
        is_read = old.covered.any(axis=0)
        counted = old.stored[(old.stored["seconds"] > 0) | is_register(old.stored)]
        edges = np.concatenate([counted["start"], ends(counted)])
        is_edge = np.isin(self.times, edges - edges % SLOT_SECONDS)
        on_the_hour = (self.times - self.times[0]) % HOUR_SECONDS == 0
        cuts: Flags = np.where(is_coarse | np.roll(is_coarse, 1), is_edge, on_the_hour)
        cuts |= is_read != np.roll(is_read, 1)
        # A meter may send intervals, and its count once a day. A count that makes up for lost intervals must
        # stand, so only the day's total is compared. One that confirms them must not flatten them.
        counts = np.unique(new.stored["start"][is_register(new.stored)])[-2:].tolist()
        is_daily = len(counts) == 2 and self.limits.live_since <= counts[1] <= counts[0] + LONGEST_DAY_SECONDS
        if is_daily and not _all_confirm(new.stored, counts[1]):
            cuts &= (self.times <= counts[0]) | (self.times >= counts[1])
        cuts[0] = True
        return cuts

    def _completes_last_day(self, after: _Measured, changed: Flags) -> bool:
        """Return whether these changes only fill gaps of the last tenant's last day, and credibly."""
        before, limits = self._before, self.limits
        if self.times[changed][0] < limits.grace_since:
            return False
        shifted = abs(after.mwh - before.mwh)[:, changed][before.covered[:, changed] == 1].sum()
        last_day = (self.times >= limits.others_until - DAY_SECONDS) & (self.times < limits.others_until)
        earlier = before.mwh.sum(axis=0) * (self.times < limits.others_until - DAY_SECONDS)
        busiest = max(earlier[slots].sum() for slots in self._slots_of_days)
        return bool(
            shifted <= GRACE_SHIFT_KWH * MWH_PER_KWH
            and after.mwh[:, changed].max() <= max(2 * earlier.max(), GRACE_SLOT_KWH * MWH_PER_KWH)
            and after.mwh[:, last_day].sum() <= max(2 * busiest, GRACE_DAY_KWH * MWH_PER_KWH)
        )

    @cached_property
    def _slots_of_days(self) -> list[slice]:
        return [slice(self.days[0].slot(day.start), self.days[0].slot(day.end)) for day in self.days]


def confirms(stored: Readings, channel: str, at: int, count: int) -> bool:
    """Return whether intervals cover the time back to the count before, and add up to the same energy."""
    points = counts_in(stored, channel)
    earlier = points[points["start"] < at]
    if not len(earlier) or earlier[-1][channel] == UNREAD:
        return False
    start, end = slot_start(int(earlier[-1]["start"])), slot_start(at + 1)
    if end - start <= AWAITED_SLOTS * SLOT_SECONDS:
        return False
    energy, covered = with_coverage({"": stored[stored["seconds"] > 0]}, start, end)
    missed = count - earlier[-1][channel] - getattr(energy, channel).sum()
    is_covered = (covered[CHANNELS.index(channel), 0, :-AWAITED_SLOTS] == 1).all()
    return bool(is_covered and abs(missed) <= COUNT_STEP_KWH * MWH_PER_KWH)


def _all_confirm(stored: Readings, at: int) -> bool:
    """Return whether the counts of this instant only confirm the intervals before them."""
    newest = {channel: counts_in(stored[stored["start"] == at], channel)[-1:] for channel in CHANNELS}
    return all(
        confirms(stored, channel, at - 1, int(point[channel][0]))
        for channel, point in newest.items()
        if len(point)
    )
