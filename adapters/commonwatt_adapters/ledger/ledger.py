"""The ledger that the jobs ask for, and the way in for readings and messages."""

import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from sqlalchemy import Connection, Executable, delete, func, insert, select, update
from sqlalchemy.exc import IntegrityError

from commonwatt.metering.readings import Readings, ends
from commonwatt.operations.ports import FOREVER, Clock
from commonwatt.operations.records import RECORDS, Entry, R, ReadingsStored, Record
from commonwatt_adapters.ledger import reading_rows
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.tables import cursors, entries, messages

_entry = entries.c
_ENTRIES = select(_entry.id, _entry.known_at, _entry.kind, _entry.body)


@dataclass(frozen=True)
class RawMessage:
    received_at: int
    topic: str
    payload: bytes
    retained: bool = False
    rejected: str | None = None


class SqlLedger:
    def __init__(self, path: Path, clock: Clock, *, durable: bool = True) -> None:
        self._database, self._clock = Database(path, durable=durable), clock

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def append(self, *records: Record) -> bool:
        try:
            self.take_in({}, records)
        except IntegrityError:
            return False
        return True

    def take_in(
        self,
        new: Mapping[str, Readings],
        records: Sequence[Record] = (),
        raw: Sequence[RawMessage] = (),
        *,
        packed: bool = False,
    ) -> None:
        """In one transaction, which is on the disk when this returns."""
        new, now = {meter: some.copy() for meter, some in new.items() if len(some)}, int(self._clock.now())
        with self._database.writing() as connection:
            if raw:
                connection.execute(insert(messages), [asdict(message) for message in raw])
            for record in records:
                _insert(connection, record, now)
            if new:
                entry = _insert(connection, _announcement(new), now)
                for some in new.values():
                    some["entry"], some["known_at"] = entry, now
                reading_rows.add(connection, new, packed=packed)

    def has(self, kind: type[Record], start: int) -> bool:
        return self._scalar(select(_entry.id).where(_entry.once == _once(kind, start))) is not None

    def find(self, kind: type[R], start: int = 0, end: int = FOREVER, *, after: int = 0) -> list[Entry[R]]:
        ids = select(_entry.id).where(*_overlapping(kind, start, end), _entry.id + 0 > after)
        return self._entries(_ENTRIES.where(_entry.id.in_(ids)).order_by(_entry.id))

    def latest(self, kind: type[R], start: int = 0, end: int = FOREVER) -> Entry[R] | None:
        newest = select(func.max(_entry.id)).where(_entry.kind == kind.kind)
        if (start, end) != (0, FOREVER):
            # Adding zero keeps the planner from walking all entries by id, where the span finds a few.
            newest = select(func.max(_entry.id + 0)).where(*_overlapping(kind, start, end))
        return next(iter(self._entries(_ENTRIES.where(_entry.id == newest.scalar_subquery()))), None)

    def since(self, after: int, kinds: Collection[type[Record]], limit: int) -> list[Entry[Record]]:
        wanted = _entry.kind.in_([kind.kind for kind in kinds])
        return self._entries(_ENTRIES.where(_entry.id > after, wanted).order_by(_entry.id).limit(limit))

    def cursor(self, reader: str) -> int:
        return self._scalar(select(cursors.c.entry).where(cursors.c.reader == reader)) or 0

    def advance(self, reader: str, entry: int) -> None:
        with self._database.writing() as connection:
            if not connection.execute(
                update(cursors).where(cursors.c.reader == reader).values(entry=entry)
            ).rowcount:
                connection.execute(insert(cursors).values(reader=reader, entry=entry))

    def readings(self, meters: Sequence[str], start: int, end: int) -> dict[str, Readings]:
        with self._database.reading() as connection:
            return reading_rows.load(connection, meters, start, end)

    def heard_since(self, meters: Sequence[str], instant: int) -> set[str]:
        with self._database.reading() as connection:
            return reading_rows.heard_since(connection, meters, instant)

    def extents(self) -> dict[str, tuple[int, int]]:
        """By meter, the first and the last instant of its readings."""
        with self._database.reading() as connection:
            return reading_rows.extents(connection)

    def rejected_messages(self) -> list[RawMessage]:
        columns = (messages.c[name] for name in RawMessage.__dataclass_fields__)
        query = select(*columns).where(messages.c.rejected.is_not(None)).order_by(messages.c.id)
        with self._database.reading() as connection:
            return [RawMessage(*row) for row in connection.execute(query)]

    def tidy(self, pack_before: int, forget_messages_before: int) -> None:
        more = True
        while more:  # In short transactions, so that new readings get their turn.
            with self._database.writing() as connection:
                more = reading_rows.pack_some(connection, pack_before)
        with self._database.writing() as connection:
            connection.execute(delete(messages).where(messages.c.received_at < forget_messages_before))

    def _scalar(self, query: Executable) -> Any:
        with self._database.reading() as connection:
            return connection.scalar(query)

    def _entries(self, query: Executable) -> list[Entry[Any]]:
        with self._database.reading() as connection:
            rows = connection.execute(query).all()
        return [
            Entry(entry, known_at, RECORDS[kind].model_validate_json(zlib.decompress(body)))
            for entry, known_at, kind, body in rows
        ]


@contextmanager
def existing_ledger(path: Path, clock: Clock) -> Iterator[SqlLedger]:
    """For commands that only look. Where there is no ledger yet they see an empty one, and create none."""
    with ExitStack() as stack:
        if not path.exists():
            path = Path(stack.enter_context(TemporaryDirectory())) / path.name
        yield stack.enter_context(SqlLedger(path, clock))


def _overlapping(kind: type[Record], start: int, end: int) -> tuple[Any, ...]:
    return _entry.kind == kind.kind, _entry.ends > start, _entry.starts < end


def _once(kind: type[Record], start: int) -> str | None:
    return f"{kind.kind}/{start}" if kind.once else None


def _insert(connection: Connection, record: Record, now: int) -> int:
    row = {
        "known_at": now,
        "kind": record.kind,
        "starts": record.start,
        "ends": record.end,
        "once": _once(type(record), record.start),
        "body": zlib.compress(record.model_dump_json().encode(), 1),
    }
    entry: int = connection.execute(insert(entries).returning(_entry.id), row).scalar_one()
    return entry


def _announcement(new: Mapping[str, Readings]) -> ReadingsStored:
    def spans(instants: bool) -> dict[str, tuple[int, int]]:
        chosen = ((meter, some[(some["seconds"] == 0) == instants]) for meter, some in new.items())
        return {
            meter: (int(some["start"].min()), int(ends(some).max())) for meter, some in chosen if len(some)
        }

    intervals, instants = spans(False), spans(True)
    times = [time for span in (*intervals.values(), *instants.values()) for time in span]
    return ReadingsStored(start=min(times), end=max(times), intervals=intervals, instants=instants)
