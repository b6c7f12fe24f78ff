"""The copier follows the ledger from a cursor into InfluxDB, so that an outage only delays the copy.

Readings are copied as the meters gave them, so with spikes and without estimates. Those depend on the weeks
around a slot and on the configuration, and no entry tells when they change.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import structlog

from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS, slot_start
from commonwatt.operations.energy.changes import changed_spans
from commonwatt.operations.energy.runs import read_energy
from commonwatt.operations.records import ReadingsStored, Record
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.outputs.influx.points import (
    LOGGED,
    Point,
    energy_points,
    line,
    record_points,
    sample_points,
)
from commonwatt_adapters.outputs.influx.server import DatabaseMissing, InfluxServer, Unavailable

log = structlog.get_logger()

ENTRIES_AT_ONCE = 200
LINES_AT_ONCE = 5000
METERS_AT_ONCE = 2000
SECONDS_AT_ONCE = 7 * DAY_SECONDS


class Copier:
    def __init__(self, community: str, ledger: SqlLedger, server: InfluxServer) -> None:
        self._community, self._ledger, self._server = community, ledger, server
        self._reader = f"influx {server.name}"  # Another database starts from the first entry.
        self._has_started_over = False
        self.problem: str | None = None
        self.may_write: Callable[[], bool] = lambda: True
        """A check before each write, since a former leader's figures could overwrite newer ones."""

    @property
    def backlog(self) -> int:
        return self._ledger.count_since(self._ledger.cursor(self._reader), (ReadingsStored, *LOGGED))

    def catch_up(self) -> None:
        try:
            while self._copy_batch():
                if self.problem:
                    log.info("InfluxDB is back, and catching up")
                self.problem = None
        except Unavailable as error:
            if not self.problem:
                log.warning("the copy in InfluxDB is behind, and will catch up", cause=str(error))
            self.problem = str(error)

    def _copy_batch(self) -> bool:
        entries = self._ledger.since(
            self._ledger.cursor(self._reader), (ReadingsStored, *LOGGED), ENTRIES_AT_ONCE
        )
        if not entries:
            return False
        if self.problem:
            self._server.ping()  # Cheaper than making lines that go nowhere.
        points = self._points([entry.record for entry in entries])
        lines = filter(None, (line(self._community, point) for point in points))
        try:
            while batch := list(islice(lines, LINES_AT_ONCE)):
                if not self.may_write():
                    return False
                self._server.write(batch)
        except DatabaseMissing:
            self._start_over()
        else:
            self._ledger.advance(self._reader, entries[-1].id)
            self._has_started_over = False
        return True

    def _start_over(self) -> None:
        """Reset the cursor, then create the database. Once that exists, nothing shows that it was lost."""
        self._ledger.advance(self._reader, 0)
        self._server.create_database()
        if self._has_started_over:  # InfluxDB reports some refusals to create one with a status of 200.
            raise Unavailable(f"InfluxDB at {self._server.name} has no such database, and did not create it")
        self._has_started_over = True

    def _points(self, records: Sequence[Record]) -> Iterator[Point]:
        for record in records:
            yield from record_points(record)
        stored = [record for record in records if isinstance(record, ReadingsStored)]
        sampled = {meter for record in stored for meter in record.sampled}
        for (first, last), meters in _merge_spans_by_day(changed_spans(self._ledger, stored)).items():
            for start in range(first, last, SECONDS_AT_ONCE):
                yield from self._reading_points(
                    sorted(meters), sampled, start, min(start + SECONDS_AT_ONCE, last)
                )

    def _reading_points(self, meters: list[str], sampled: set[str], start: int, end: int) -> Iterator[Point]:
        for first in range(0, len(meters), METERS_AT_ONCE):
            batch = meters[first : first + METERS_AT_ONCE]
            yield from energy_points(read_energy(self._ledger, batch, start, end), start)
            if batch := [meter for meter in batch if meter in sampled]:
                yield from sample_points(self._ledger.readings(batch, start, end), start, end)


def _merge_spans_by_day(changed: dict[tuple[int, int], set[str]]) -> dict[tuple[int, int], set[str]]:
    """Merge a meter's spans that start on one day, in whole slots, so that a backlog is read once.

    Meters are not joined with each other, or one late reading would have everyone's day copied again.
    """
    spans: dict[tuple[str, int], tuple[int, int]] = {}
    for (start, end), meters in changed.items():
        day, start, end = start // DAY_SECONDS, slot_start(start), slot_start(end) + SLOT_SECONDS
        for meter in meters:
            first, last = spans.get((meter, day), (start, end))
            spans[meter, day] = min(first, start), max(last, end)
    joined = defaultdict(set)
    for (meter, _), span in spans.items():
        joined[span].add(meter)
    return joined
