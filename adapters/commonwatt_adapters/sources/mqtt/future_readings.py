"""Readings from the future are kept aside, as it may be our own clock that is wrong.

If it is the sender's, time just passes, and they never count. If it is ours, it leaps when it is put right.
Then each reading is judged again, as if it had come later by all the time that was leapt over since.
Downtime looks like a leap, so a sender's clock that is two days ahead is believed after a day of that.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
import structlog

from commonwatt.metering.readings import (
    AHEAD_SECONDS,
    READING,
    Readings,
    ends,
    is_from_file,
    is_register,
    joined,
)
from commonwatt.operations.records import ClockLeapt, Entry, ReadingsEarly
from commonwatt.schema import Flags
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.sources.mqtt.repeats import contents
from commonwatt_adapters.sources.mqtt.storing import Storing

log = structlog.get_logger()

NOTE_SECONDS, LEAP_SECONDS = 900, 3600
ENTRIES_AT_ONCE = 1000


def kept_aside(meter: str, early: Readings) -> ReadingsEarly:
    start, end = int(early["start"].min()), int(ends(early).max()) + 1
    return ReadingsEarly(start=start, end=end, meter=meter, readings=early.tobytes().hex())


class Timekeeper:
    """It notes the time in a cursor, so that a leap across a restart shows too."""

    def __init__(self, ledger: SqlLedger, process: str, storing: Storing) -> None:
        self._storing = storing
        self._ledger, self._cursor = ledger, f"clock {process}"
        self._noted = ledger.cursor(self._cursor)
        self._caught_up_cursor = f"clock {process} prompt"
        self._caught_up_noted = ledger.cursor(self._caught_up_cursor) or self._noted
        self.caught_up_at: float = self._caught_up_noted or math.inf
        """The last time, in this run or an earlier one, at which no message was waiting at the broker."""

    def note_caught_up(self, now: float) -> None:
        self.caught_up_at = now
        if abs(now - self._caught_up_noted) >= NOTE_SECONDS:
            self._ledger.advance(self._caught_up_cursor, int(now))
            self._caught_up_noted = int(now)

    def note_time(self, now: float) -> None:
        """Note the time, and after a leap release the readings that have come within reach.

        The leap is recorded last, so a crash before that repeats the work, which then stores nothing.
        """
        if not math.isfinite(now) or (self._noted and abs(now - self._noted) < NOTE_SECONDS):
            return
        if self._noted and now - self._noted >= LEAP_SECONDS and self._ledger.latest_id(ReadingsEarly):
            leap = ClockLeapt(start=self._noted, end=int(now))
            if count := _release(self._ledger, self._storing, leap):
                log.warning("the clock has leapt, so readings that seemed early now count", readings=count)
            self._ledger.append(leap)
        noted = max(int(now), 1)  # Zero is for a process that has never run, and so has seen no leap.
        self._ledger.advance(self._cursor, noted)
        self._noted = noted


def _release(ledger: SqlLedger, storing: Storing, leap: ClockLeapt) -> int:
    """Store and count what a leap makes due: the newest first, so that a reading finds all later ones."""
    leaps, firsts, count = ledger.find(ClockLeapt), [0], 0
    while entries := _page(ledger, firsts[-1]):
        firsts.append(entries[-1].id)
    for first in reversed(firsts[:-1]):
        due: dict[str, list[Readings]] = defaultdict(list)
        for entry in _page(ledger, first):
            if len(some := _due(entry, [each.record for each in leaps if each.id > entry.id], leap)):
                due[entry.record.meter].append(some)
        together = {meter: joined(parts) for meter, parts in due.items()}
        if admitted := {
            meter: some for meter, some in storing.screened(together, leap.end).items() if len(some)
        }:
            count += _store(ledger, admitted)
    return count


def _page(ledger: SqlLedger, after: int) -> list[Entry[ReadingsEarly]]:
    return cast(list[Entry[ReadingsEarly]], ledger.since(after, [ReadingsEarly], ENTRIES_AT_ONCE))


def _due(entry: Entry[ReadingsEarly], earlier: Sequence[ClockLeapt], leap: ClockLeapt) -> Readings:
    """Return the readings that this leap brings within reach, and that no earlier one did."""
    early = np.frombuffer(bytes.fromhex(entry.record.readings), READING)
    reached = _reach(entry.known_at, earlier) if earlier else 0
    due: Readings = early[(ends(early) > reached) & (ends(early) <= _reach(entry.known_at, [*earlier, leap]))]
    due["entry"] = entry.id
    return due


def _reach(arrival: int, leaps: Sequence[ClockLeapt]) -> int:
    """Return how late a reading of that arrival may end. A leap that several processes saw counts once."""
    counted_to, leapt = arrival, 0
    for start, end in sorted((leap.start, leap.end) for leap in leaps):
        leapt += max(end - max(start, counted_to), 0)
        counted_to = max(counted_to, end)
    return arrival + leapt + AHEAD_SECONDS


def _store(ledger: SqlLedger, due: dict[str, Readings]) -> int:
    """Store and count the readings, with later corrections on top again, since the newest reading holds."""
    together = joined(list(due.values()))
    known = ledger.readings(list(due), int(together["start"].min()), int(ends(together).max()))
    in_order, files, count = {}, {}, 0
    for meter, early in due.items():
        later = known[meter][known[meter]["entry"] > early["entry"].min()]
        if len(fresh := early[list(_is_new(early, later))]):
            both = joined([fresh, later[_overlaps(later, fresh)]])
            in_order[meter], count = both[both["entry"].argsort(kind="stable")], count + len(fresh)
        if is_register(fresh).any() and is_from_file(later).any():  # It takes a newer entry to outrank those.
            files[meter] = later[_overlaps(later, later[is_from_file(later)])]
    ledger.store_batches(filter(None, [in_order, files]))
    return count


def _is_new(early: Readings, later: Readings) -> Iterator[bool]:
    newest = dict(zip(contents(later), later["entry"].tolist(), strict=True))
    for content, entry in zip(contents(early), early["entry"].tolist(), strict=True):
        yield newest.get(content, 0) < entry


def _overlaps(these: Readings, those: Readings) -> Flags:
    """Return which of these overlap one of those, where an instant lasts for a second."""
    those = those[those["start"].argsort()]
    reach = np.maximum.accumulate(those["start"] + those["seconds"].clip(1))
    begun = np.searchsorted(those["start"], these["start"] + these["seconds"].clip(1))
    flags: Flags = (begun > 0) & (reach[begun - 1] > these["start"])
    return flags
