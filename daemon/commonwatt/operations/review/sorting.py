"""This picks out those of a meter's new readings that cause an offence, so that the others can be stored.

A register bears on the time back to the one before it. Were a live one held for that, the next would bridge
the same time, and so on for ever. So it is stored after a break, and what is held is the same count at the
instant of the break, which replaces the break if it is accepted. A count that only confirms the meter's own
intervals would flatten them, so it is stored after a break too, but there is nothing to hold.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from commonwatt.calendar import SLOT_SECONDS
from commonwatt.metering.readings import (
    ABSENT,
    UNREAD,
    Readings,
    among,
    ends,
    is_from_file,
    is_register,
    joined,
    readings,
)
from commonwatt.metering.registers import CHANNELS, counts_in
from commonwatt.operations.review.rewriting import Offence, Past, confirms
from commonwatt.schema import Flags, Integers

# A battery's charge at an instant of a past day may be corrected by this part of its capacity.
MUCH_SOC = 0.1


class Withheld(NamedTuple):
    offence: Offence
    readings: Readings
    start: int
    end: int


def sort_out(past: Past, new: Readings) -> tuple[Readings, list[Withheld]]:
    """Return what to store, and what to hold for each kind of offence."""
    sorting = _Sorting(past, new)
    # Holding a register makes its neighbours bridge its time, so each attempt holds more than the last.
    for widen in (None, sorting.replacing, sorting.among_known, sorting.everything):
        found = past.offences(sorting.admitted())
        if not found.any():
            break
        sorting.hold(found)
        if widen:
            sorting.hold_too(widen(), found)
    return sorting.admitted(), list(sorting.withheld())


class _Sorting:
    def __init__(self, past: Past, new: Readings) -> None:
        self._past, self._new, self._is_known = past, new, among(new, past.known)
        self._verdicts = np.zeros(len(new), np.int64)
        self._found = np.zeros(len(past.times), np.int64)
        self._breaks: dict[tuple[str, int], tuple[int, int]] = {}
        """By channel and instant, the count that a break stands in for, and the offence."""
        self._verdicts[_rewrites_charge(past, new)] = Offence.CHANGES_PAST
        self._verdicts[(new["start"] < past.limits.grace_since) & ~self._is_known] = Offence.BEFORE_TENANCY

    def admitted(self) -> Readings:
        breaks = [_count(channel, at, UNREAD) for channel, at in self._breaks]
        return joined([self._new[self._verdicts == Offence.NONE], *breaks])

    def withheld(self) -> Iterator[Withheld]:
        """A repeat of what a file has overruled is in the ledger already, so nobody is asked about it."""
        is_filed = self._is_known & _touches(self._new, self._past.known[is_from_file(self._past.known)])
        for offence in list(Offence)[1:]:
            bridges = [_count(*key, count) for key, (count, why) in self._breaks.items() if why == offence]
            some = joined([self._new[(self._verdicts == offence) & ~is_filed], *bridges])
            only_bridges = offence is Offence.CHANGES_PAST and len(some) == len(bridges)
            if len(some) and not (only_bridges and self._bridges_confirm(offence)):
                slots = self._past.times[self._found == offence]
                start = int(slots.min(initial=some["start"].min()))
                end = int((slots + SLOT_SECONDS).max(initial=ends(some).max()))
                yield Withheld(offence, some, start, max(end, start + 1))

    def hold(self, found: Integers) -> None:
        """Hold the readings that bear on offending slots."""
        self._found = np.maximum(self._found, found)
        touching = self._worst(found, self._new["start"], ends(self._new)) * (self._new["seconds"] > 0)
        admitted = self.admitted()
        for channel in CHANNELS:
            points = counts_in(joined([self._past.known, admitted]), channel)
            steps = self._worst(found, points["start"][:-1], points["start"][1:])
            steps *= (points[channel][:-1] != UNREAD) & (points[channel][1:] != UNREAD)
            edges = np.flatnonzero(np.diff(steps > 0, prepend=False, append=False)).tolist()
            for first, last in zip(edges[::2], edges[1::2], strict=True):
                run, offence = points[first : last + 1], int(steps[first:last].max())
                if np.isin(run["start"], admitted["start"]).any():
                    is_broken = self._break_before(run[-1], channel, offence)
                    inside = np.isin(self._new["start"], (run[1:-1] if is_broken else run)["start"])
                    touching = np.maximum(touching, offence * (inside & is_register(self._new)))
        self._verdicts = np.where(self._verdicts, self._verdicts, touching)

    def hold_too(self, more: Flags, found: Integers) -> None:
        """Hold these readings as well, and cut off the counts that go on beyond the known ones."""
        self._verdicts[more & (self._verdicts == Offence.NONE)] = found.max()
        for channel in CHANNELS:
            known, points = (counts_in(each, channel) for each in (self._past.known, self.admitted()))
            later = points[points["start"] > known["start"].max(initial=0)]
            if len(known) and len(later) and later[0][channel] != UNREAD:
                self._break_before(later[0], channel, int(found.max()))

    def replacing(self) -> Flags:
        counts = self._past.known[is_register(self._past.known)]
        return is_register(self._new) & np.isin(self._new["start"], counts["start"]) & ~self._is_known

    def among_known(self) -> Flags:
        last = self._past.known["start"][is_register(self._past.known)].max(initial=0)
        flags: Flags = is_register(self._new) & (self._new["start"] <= last + 1)
        return flags

    def everything(self) -> Flags:
        self._breaks.clear()
        return np.ones(len(self._new), np.bool_)

    def _bridges_confirm(self, offence: int) -> bool:
        stored = joined([self._past.known, self.admitted()])
        bridges = ((*key, count) for key, (count, why) in self._breaks.items() if why == offence)
        return all(confirms(stored, *bridge) for bridge in bridges)

    def _break_before(self, point: np.void, channel: str, offence: int) -> bool:
        """Between two known counts there is no break, as it would wipe out the energy between them."""
        at, known = int(point["start"]) - 1, counts_in(self._past.known, channel)["start"]
        if len(known) and known[0] <= at <= known[-1]:
            return False
        self._breaks[channel, at] = int(point[channel]), offence
        return True

    def _worst(self, found: Integers, starts: Integers, stops: Integers) -> Integers:
        """Return the highest offence among the slots that each span touches."""
        first = np.searchsorted(self._past.times + SLOT_SECONDS, starts, "right")
        stop, worst = np.searchsorted(self._past.times, stops), np.zeros(len(starts), np.int64)
        for offence in list(Offence)[1:]:
            so_far = np.append(0, np.cumsum(found == offence))
            worst[so_far[stop] > so_far[first]] = offence
        return worst


def _count(channel: str, at: int, count: int) -> Readings:
    return readings(at, 0, *(count if each == channel else ABSENT for each in CHANNELS))


def _touches(these: Readings, spans: Readings) -> Flags:
    if not len(spans):
        return np.zeros(len(these), np.bool_)
    # A register beside a file bears on it through the step to its neighbour.
    flags: Flags = is_register(these)
    spans = spans[spans["start"].argsort()]
    begun = np.searchsorted(spans["start"], ends(these))
    flags |= (begun > 0) & (np.maximum.accumulate(ends(spans))[begun - 1] > these["start"])
    return flags


def _rewrites_charge(past: Past, new: Readings) -> Flags:
    """The charge is compared with the first that was given for the same instant."""
    known = past.known[~np.isnan(past.known["soc"])]
    times, firsts = np.unique(ends(known), return_index=True)
    if not len(times):
        return np.zeros(len(new), np.bool_)
    place = np.searchsorted(times, ends(new)).clip(max=len(times) - 1)
    differs = (times[place] == ends(new)) & (abs(known["soc"][firsts[place]] - new["soc"]) > MUCH_SOC)
    is_theirs = ends(new) < past.limits.live_since
    flags: Flags = differs & is_theirs & ~among(new, past.known[past.accepted])
    return flags
