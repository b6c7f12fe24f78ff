"""These queries find what the ledger holds for review, and what was decided about it."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import cast

import numpy as np

from commonwatt.metering.readings import READING, Readings
from commonwatt.operations.ports import FOREVER, Ledger
from commonwatt.operations.records import Entry, Held, HoldDecided

ENTRIES_AT_ONCE, NAMES_REMEMBERED = 200, 16


def still_held(ledger: Ledger, start: int = 0, end: int = FOREVER) -> list[Entry[Held]]:
    """Return what awaits a decision and bears on the span, oldest first. It honours `Ledger.as_of`."""
    held = ledger.find(Held, start, end)
    verdicts = ledger.find(HoldDecided, start, end) if held else []
    decided = {verdict.record.hold for verdict in verdicts}
    return [entry for entry in held if entry.id not in decided]


def held_entry(ledger: Ledger, entry: int) -> Entry[Held] | None:
    found = cast(list[Entry[Held]], ledger.since(entry - 1, (Held,), 1)) if 0 < entry < FOREVER else []
    return found[0] if found and found[0].id == entry else None


def verdict_on(ledger: Ledger, held: Entry[Held]) -> Entry[HoldDecided] | None:
    verdicts = ledger.find(HoldDecided, held.record.start, held.record.end)
    return next((verdict for verdict in verdicts if verdict.record.hold == held.id), None)


def readings_in(held: Held) -> Readings:
    return np.frombuffer(bytes.fromhex(held.readings), READING)


class HoldIndex:
    """The index finds one meter's holds without reading those of all the others."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._seen, self._accepted = ledger, 0, set[int]()
        self._spans: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
        # A gateway that keeps sending would otherwise have all its holds read for each message.
        self._read_of = lru_cache(NAMES_REMEMBERED)(lambda name: dict[int, Held]())

    def refresh(self) -> None:
        while entries := self._ledger.since(self._seen, (Held, HoldDecided), ENTRIES_AT_ONCE):
            for entry in entries:
                if isinstance(record := entry.record, Held):
                    self._spans[record.name].append((entry.id, record.start, record.end))
                elif isinstance(record, HoldDecided) and record.accepted:
                    self._accepted.add(record.hold)
            self._seen = entries[-1].id

    def about(self, name: str, start: int, end: int) -> Iterator[tuple[Held, bool]]:
        """Yield each hold that touches the span, and whether it was accepted."""
        for entry, first, last in self._spans.get(name, ()):
            if first <= end and start <= last:
                read = self._read_of(name)
                if entry not in read and (found := held_entry(self._ledger, entry)):
                    read[entry] = found.record
                yield read[entry], entry in self._accepted
