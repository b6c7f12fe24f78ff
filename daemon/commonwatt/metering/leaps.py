"""A leap is a step of a register that its meter's own history cannot explain, as when the meter is swapped.

A step is compared with what the meter measured in equally long stretches before and after it. Use that goes
on is therefore never a leap. Nor is what a home can newly use in that time, such as a car's full charge, or
what the meter would have counted while it stood still.
"""

from typing import NamedTuple

import numpy as np

from commonwatt.calendar import DAY_SECONDS, QUARTERS, SLOT_HOURS, SLOT_SECONDS, slot_start
from commonwatt.community.members import Member
from commonwatt.community.meters import Owner
from commonwatt.metering.energy import MWH_PER_KWH, Energy, Quality
from commonwatt.metering.quarter_hours import with_coverage
from commonwatt.metering.readings import (
    ABSENT,
    LONGEST_SECONDS,
    Origin,
    Readings,
    ends,
    is_from_file_registers,
    readings,
)
from commonwatt.metering.registers import CHANNELS, differences, too_steep
from commonwatt.metering.spikes import RATINGS
from commonwatt.schema import Flags, Floats, Integers

# A leap is this many times the most that is usual for its meter in as long a time.
STANDS_OUT = 4
# It also exceeds that by more than a home can newly use: three phases of 63 A, for as long as it takes to
# charge a large car, and then a heat pump's worth each day. That is halved after a cold month, and from the
# start if the next step shows that the use has not gone on.
NEW_KW, NEW_KWH, NEW_KWH_PER_DAY, COLD_DAYS = 43.0, 85.0, 50.0, 31
LEAST_KWH = 10.0
# Hours a day at full power, for the most that configured equipment can give or take.
SUN_HOURS, ALL_HOURS = 8, 24
# A meter with little history is allowed this many times as much.
YOUNG = 5
# A count that stood still may make up for this many times its mean power.
CATCH_UP = 2
HISTORY_SECONDS, LONGEST_HISTORY_SECONDS = 35 * DAY_SECONDS, 400 * DAY_SECONDS
HISTORY_STEPS = 12
# Spreading a step over its slots rounds each by less than this.
ROUNDING_MWH = 2


class Step(NamedTuple):
    start: int
    end: int
    channel: str
    mwh: int
    is_dropped: bool
    """True if it is so steep that `registers` has made it a gap already."""

    @property
    def kw(self) -> float:
        return self.mwh / MWH_PER_KWH * 3600 / (self.end - self.start)

    @property
    def history_seconds(self) -> int:
        return min(max(HISTORY_SECONDS, HISTORY_STEPS * (self.end - self.start)), LONGEST_HISTORY_SECONDS)


class Finding(NamedTuple):
    """A finding says that a step is a leap, or that it is true although it is so steep as to seem false."""

    step: Step
    is_leap: bool
    slots: Integers
    """The start of each slot in which the step holds, and no other reading."""
    usual_mwh: Floats
    """By direction, the meter's mean energy in a slot."""

    def within(self, start: int, end: int) -> Flags:
        """Return for each slot of the span whether it is one of `slots`."""
        return np.isin(np.arange(start, end, SLOT_SECONDS), self.slots)

    def as_intervals(self) -> Readings:
        """Return the step as a file would state it, which is then believed."""
        step, is_first = self.step, np.diff(self.slots, prepend=0) != SLOT_SECONDS
        is_first |= np.arange(len(self.slots)) % (LONGEST_SECONDS // SLOT_SECONDS) == 0
        starts = self.slots[is_first].clip(step.start)
        stops = (self.slots[np.roll(is_first, -1)] + SLOT_SECONDS).clip(max=step.end)
        flowed = [
            [step.mwh * (at - step.start) // (step.end - step.start) for at in edge.tolist()]
            for edge in (starts, stops)
        ]
        mwh = np.diff(flowed, axis=0)[0]
        energy = (mwh if channel == step.channel else ABSENT for channel in CHANNELS)
        return readings(starts, stops - starts, *energy, from_file=True)


def least_leap_mwh(seconds: Integers) -> Floats:
    """Return the energy up to which a step of this length is no leap, whatever its meter and history."""
    kwh = np.minimum(NEW_KW * seconds / 3600, NEW_KWH + NEW_KWH_PER_DAY / 2 * seconds / DAY_SECONDS)
    least: Floats = np.maximum(kwh, LEAST_KWH) * MWH_PER_KWH
    return least


def may_have_leapt(day: Energy) -> Flags:
    """Return the rows of a day whose quarter-hours could hold a part of a leap. Most are ruled out here."""
    most = day.peak_mwh
    is_coarse = ((day.quality == Quality.SPREAD.value) | (day.quality == Quality.ESTIMATED.value)).any(axis=1)
    found: Flags = is_coarse & (most > NEW_KWH_PER_DAY / 2 / QUARTERS * MWH_PER_KWH)
    # A step of up to an hour touches a few slots, and leaves half of itself or a steep power in one of them.
    steep = np.flatnonzero(most > LEAST_KWH / 2 * MWH_PER_KWH)
    for mwh in (day.import_mwh, day.export_mwh):
        ordered = np.sort(mwh[steep], axis=1)
        found[steep] |= ordered[:, -1] > 2 * ordered[:, -len(day.quality.T) // 8]
        # Only the end of a step may reach into the day.
        found |= (mwh[:, [0, -1]] > 1.5 * mwh[:, [1, -2]] + 2 * SLOT_HOURS * MWH_PER_KWH).any(axis=1)
    return found


def great_steps(stored: Readings, start: int, end: int) -> list[Step]:
    """Return the steps of registers, a gateway's or a file's, that touch the span and could be leaps."""
    found = set()
    for channel in CHANNELS:
        dropped = too_steep(stored, channel)
        for steps in (differences(stored, channel), stored[is_from_file_registers(stored)], dropped):
            is_dropped, is_great = steps is dropped, steps[channel] > least_leap_mwh(steps["seconds"])
            great = steps[is_great & (is_dropped | ~_is_like_its_neighbour(steps, channel))]
            great = great[(great["start"] < end) & (ends(great) > start)]
            spans = zip(great["start"].tolist(), ends(great).tolist(), great[channel].tolist(), strict=True)
            found |= {Step(first, last, channel, mwh, is_dropped) for first, last, mwh in spans}
    return sorted(found)


def _is_like_its_neighbour(steps: Readings, channel: str) -> Flags:
    """Return the steps that are like a neighbour. For a large meter that spares reading its history."""
    alike = np.zeros(len(steps), np.bool_)
    is_next = steps["start"][1:] == ends(steps)[:-1]
    for own, other in ((slice(1, None), slice(-1)), (slice(-1), slice(1, None))):
        part = np.minimum(steps["seconds"][own] / steps["seconds"][other], 1)
        alike[own] |= is_next & (steps[channel][own] <= STANDS_OUT / 2 * part * steps[channel][other])
    return alike


class LeapHistory:
    """This holds one meter's quarter-hours in a span, by which the steps within that span are judged."""

    def __init__(self, stored: Readings, start: int, end: int) -> None:
        self._start = start
        self._mwh, self._covered = _slots(stored, start, end)
        self._stated, _ = _slots(stored[stored["origin"] == Origin.FILE.value], start, end)

    def stands_still_before(self, step: Step) -> bool:
        """Return whether the count stood still for so long that its usual use is hardly in view."""
        still = self._still_slots(CHANNELS.index(step.channel), (step.start - self._start) // SLOT_SECONDS)
        return SLOT_SECONDS * still > step.history_seconds / 2

    def judge(self, step: Step, owner: Owner, since: int, until: int) -> Finding | None:
        """Judge a step by the history from `since` up to `until`. An ordinary step gives no finding."""
        way = CHANNELS.index(step.channel)
        lowest, first, stop, highest = (
            (at - self._start) // SLOT_SECONDS
            for at in (max(since, self._start), step.start, step.end + SLOT_SECONDS - 1, until)
        )
        if not len(slots := self._held_by(step, way, first, stop)):
            return None
        still = min(self._still_slots(way, first), first - lowest)
        earliest = max(lowest, first - still - step.history_seconds // SLOT_SECONDS)
        around = np.r_[earliest : first - still, stop:highest]
        covered = self._covered[:, around].sum(axis=1)
        usual_mwh = self._mwh[:, around].sum(axis=1) / np.maximum(covered, 1)
        if owner.meter_max_kw:
            return Finding(step, step.kw > owner.meter_max_kw, slots, usual_mwh) if step.is_dropped else None
        before, after = slice(lowest, first), slice(stop, highest)
        allowed = self._allowed(step, owner, before, after)
        if step.mwh <= allowed:
            is_untested = step.is_dropped and not np.isfinite(allowed)
            return Finding(step, is_untested, slots, usual_mwh) if step.is_dropped else None
        mean_mwh = usual_mwh[way]
        if covered[way] < QUARTERS and isinstance(owner, Member) and step.channel == "import_mwh":
            mean_mwh = max(mean_mwh, owner.kwh_per_day / QUARTERS * MWH_PER_KWH)
        return Finding(step, bool(step.mwh > allowed + CATCH_UP * mean_mwh * still), slots, usual_mwh)

    def _held_by(self, step: Step, way: int, first: int, stop: int) -> Integers:
        """A file that states less overrules the step, and one that states as much vouches for it."""
        starts = self._start + SLOT_SECONDS * np.arange(first, stop)
        if step.is_dropped:
            holds = self._covered[way, first:stop] < 1
        else:
            seconds = np.minimum(starts + SLOT_SECONDS, step.end) - np.maximum(starts, step.start)
            share = step.mwh * (seconds / (step.end - step.start)) - ROUNDING_MWH
            holds = (self._mwh[way, first:stop] >= share) & (self._stated[way, first:stop] < share)
        held: Integers = starts[holds]
        return held

    def _still_slots(self, way: int, first: int) -> int:
        is_still = (self._mwh[way, :first] == 0) & (self._covered[way, :first] > 0)
        return first - 1 - int(np.flatnonzero(~is_still).max(initial=-1))

    def _allowed(self, step: Step, owner: Owner, before: slice, after: slice) -> float:
        """Return the most mWh that the step may have, which is infinite if there is no history to tell."""
        way, seconds = CHANNELS.index(step.channel), step.end - step.start
        mwh, covered = self._mwh[way], self._covered[way]
        earlier = _stretches(mwh[before][::-1], covered[before][::-1], seconds)
        later = _stretches(mwh[after], covered[after], seconds)
        known = np.sort(np.concatenate([earlier, later]))
        if len(known) < 2:
            return np.inf
        # The highest of many may be another leap. What is next to the step shows whether its use goes on.
        usual = max(known[-min(1 + len(known) // 5, 3)], *earlier[:1], *later[:1])
        allowed = max(STANDS_OUT * usual, usual + _new_mwh(step, owner, has_ended=bool(len(later))))
        is_coarse = seconds > 3600
        needed = np.clip(2 * seconds, 5 * DAY_SECONDS, 56 * DAY_SECONDS) if is_coarse else DAY_SECONDS
        is_young = SLOT_SECONDS * (covered[before].sum() + covered[after].sum()) < needed
        return float(allowed * (YOUNG if is_young else 1))


def _slots(stored: Readings, start: int, end: int) -> tuple[Integers, Floats]:
    energy, covered = with_coverage({"": stored}, slot_start(start), end)
    return np.concatenate([energy.import_mwh, energy.export_mwh]), covered[:, 0]


def _stretches(mwh: Integers, covered: Floats, seconds: int) -> Floats:
    """Return the energy of each stretch of a step's length, or of a slot, of which enough was measured."""
    length = max(seconds / SLOT_SECONDS, 1)
    stretch = np.arange(len(mwh)) // round(length)
    energy, slots = np.bincount(stretch, mwh), np.bincount(stretch, covered)
    enough = slots >= min(length / 2, QUARTERS * 0.9)
    scaled: Floats = energy[enough] / slots[enough] * length
    return scaled


def _new_mwh(step: Step, owner: Owner, *, has_ended: bool) -> float:
    """Return what a home, or the equipment that is configured, could newly use in the step's time."""
    parts: tuple[Owner, ...] = (owner, *owner.assets) if isinstance(owner, Member) else (owner,)

    def total(*names: str, of: tuple[Owner, ...] = parts) -> float:
        return sum(getattr(part, name, None) or 0.0 for part in of for name in names)

    panels = tuple(part for part in parts if not isinstance(part, Member) and part.follows_sun)
    daily_kwh = ALL_HOURS * total("max_kw") + NEW_KWH_PER_DAY / 20 * total("kwh_per_day")
    if step.channel == "export_mwh":
        daily_kwh += ALL_HOURS * total("peak_kw") - (ALL_HOURS - SUN_HOURS) * total("peak_kw", of=panels)
    hours = (step.end - step.start) / 3600
    days, cold_days = hours / 24, 0 if has_ended else min(hours / 24, COLD_DAYS)
    lasting_kwh = max(daily_kwh * max(days, bool(panels)), NEW_KWH_PER_DAY / 2 * (days + cold_days))
    kwh = max(NEW_KWH, total("capacity_kwh")) + lasting_kwh
    return max(min(kwh, max(NEW_KW, total(*RATINGS)) * hours), LEAST_KWH) * MWH_PER_KWH
