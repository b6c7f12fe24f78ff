"""This shows a ledger as it would be with more readings and records. Nothing is written."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from commonwatt.metering.bulk.columns import Extract, Window
from commonwatt.metering.readings import Readings, ends, is_register, joined
from commonwatt.metering.registers import FAR_SECONDS
from commonwatt.operations.ports import FOREVER
from commonwatt.operations.records import Entry, R, Record
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.ledger.reading_extracts import RowExtract


class WhatIf(SqlLedger):
    """The additions count as the last part of the entry up to which the ledger is seen."""

    def __init__(
        self, ledger: SqlLedger, entry: int, new: Mapping[str, Readings], records: Sequence[Record]
    ) -> None:
        vars(self).update(vars(ledger.as_of(entry)))
        now = int(self._clock.now())
        self._entry, self._new = entry, {meter: some.copy() for meter, some in new.items()}
        for some in self._new.values():
            some["entry"], some["known_at"] = entry, now
        self._records = [Entry(entry, now, record) for record in records]

    def find(self, kind: type[R], start: int = 0, end: int = FOREVER, *, after: int = 0) -> list[Entry[R]]:
        added = [
            Entry(entry.id, entry.known_at, record)
            for entry in self._records
            if isinstance(record := entry.record, kind) and record.start < end and start < record.end
        ]
        return super().find(kind, start, end, after=after) + added * (after < self._entry <= self._up_to)

    def readings(self, meters: Sequence[str], start: int, end: int) -> dict[str, Readings]:
        found = super().readings(meters, start, end)
        for meter, added in self._added(meters, start, end).items():
            if is_register(added).any():
                # New counts may make a glitch of old ones, which only a wide view shows.
                found |= super().readings([meter], start - FAR_SECONDS, end + FAR_SECONDS)
            found[meter] = joined([found[meter], added])
        return found

    def extract(self, meters: Sequence[str], window: Window) -> Extract:
        rows, added = super().extract(meters, window), self._added(meters, window.start, window.end)
        assert isinstance(rows, RowExtract)
        return replace(
            rows,
            meter=np.append(rows.meter, np.array([meters.index(meter) for meter in added], np.int64)),
            packed=np.append(rows.packed, np.zeros(len(added), np.bool_)),
            data=[*rows.data, *(some.tobytes() for some in added.values())],
        )

    def heard_since(self, meters: Sequence[str], instant: int) -> set[str]:
        added = self._added(meters, instant, FOREVER)
        return super().heard_since(meters, instant) | {m for m in added if ends(added[m]).max() >= instant}

    def _added(self, meters: Sequence[str], start: int, end: int) -> dict[str, Readings]:
        """A register may bear on the span from however far away."""
        bearing = {
            meter: some[is_register(some) | ((some["start"] <= end) & (ends(some) >= start))]
            for meter, some in self._new.items()
            if self._entry <= self._up_to and meter in meters
        }
        return {meter: some for meter, some in bearing.items() if len(some)}
