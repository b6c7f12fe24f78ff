"""`SqlLedger` implements the jobs' `Ledger` port, and stores incoming readings and messages."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from sqlalchemy import (
    ColumnElement,
    Connection,
    Executable,
    Select,
    bindparam,
    delete,
    func,
    insert,
    select,
    update,
)
from sqlalchemy.exc import IntegrityError

from commonwatt.metering.bulk.columns import Extract, Window
from commonwatt.metering.readings import Readings
from commonwatt.operations.ports import FOREVER, Clock
from commonwatt.operations.records import DaySettled, Entry, R, ReadingsStored, Record
from commonwatt_adapters.configuration.ledger import LedgerPlace
from commonwatt_adapters.ledger import entry_bodies, formats, message_rows, reading_queries, reading_rows
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.logins import Logins
from commonwatt_adapters.ledger.message_rows import RawMessage
from commonwatt_adapters.ledger.tables import cursors, entries, messages
from commonwatt_adapters.ledger.tokens import Tokens

_entry = entries.c
_of_kind = _entry.kind == bindparam("kind")
_overlapping = _of_kind, _entry.ends > bindparam("start"), _entry.starts < bindparam("end")
# Adding zero keeps the planner from walking all entries by id, where the span finds a few.
_unindexed_id = _entry.id + 0
_known = _unindexed_id <= bindparam("up_to")

# Built once: building a statement takes several times as long as running it.
_ENTRIES = select(_entry.id, _entry.known_at, _entry.kind, _entry.body, _entry.format).order_by(_entry.id)
_FIND = _ENTRIES.where(
    _entry.id.in_(select(_entry.id).where(*_overlapping, _known, _unindexed_id > bindparam("after")))
)
_LATEST_ID = select(func.max(_entry.id)).where(_of_kind, _entry.id <= bindparam("up_to"))
_LATEST_ID_IN = select(func.max(_unindexed_id)).where(*_overlapping, _known)
_LATEST = _ENTRIES.where(_entry.id == _LATEST_ID.scalar_subquery())
_LATEST_IN = _ENTRIES.where(_entry.id == _LATEST_ID_IN.scalar_subquery())
_SPAN = select(_entry.starts, _entry.ends).where(_entry.id == _LATEST_ID_IN.scalar_subquery())
_SINCE = _ENTRIES.where(_entry.id > bindparam("after"), _entry.kind.in_(bindparam("kinds", expanding=True)))
_SINCE = _SINCE.limit(bindparam("limit"))
_NEWEST = select(func.max(_entry.id))
_HAS = select(_entry.id).where(_entry.once == bindparam("once"))
_INSERT = insert(entries).returning(_entry.id)
_JUDGE = update(messages).where(messages.c.id == bindparam("row"))
_CURSOR = select(cursors.c.entry).where(cursors.c.reader == bindparam("name"))
_ADVANCE = update(cursors).where(cursors.c.reader == bindparam("name"))


class SqlLedger:
    def __init__(self, place: LedgerPlace | Database, clock: Clock, *, durable: bool = True) -> None:
        self._database = place if isinstance(place, Database) else Database(place, durable=durable)
        self._clock = clock
        self._up_to, self.tokens = FOREVER, Tokens(self._database)
        self.logins = Logins(self._database)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

    def append(self, *records: Record) -> bool:
        """Store all the records, or return False and store none if a unique one exists already."""
        try:
            self.store({}, records)
        except IntegrityError:
            return False
        return True

    def store(
        self,
        new: Mapping[str, Readings],
        records: Sequence[Record] = (),
        raw: Sequence[RawMessage] = (),
        *,
        packed: bool = False,
        verdicts: Mapping[int, str | None] | None = None,
    ) -> None:
        """Store readings, records and raw messages in one transaction, which is durable on return."""
        arrived, now = reading_rows.by_entry(new), int(self._clock.now())
        with self._database.writing() as connection:
            message_rows.store(connection, raw)
            if verdicts:
                connection.execute(_JUDGE, [{"row": row, "rejected": why} for row, why in verdicts.items()])
            for record in records:
                _insert(connection, record, now)
            _insert_readings(connection, arrived, now, packed=packed)

    def store_batches(self, batches: Iterable[Mapping[str, Readings]]) -> None:
        """Store a file's readings in one transaction, with one batch in memory at a time."""
        now = int(self._clock.now())
        with self._database.writing() as connection:
            for arrived in map(reading_rows.by_entry, batches):
                _insert_readings(connection, arrived, now, packed=True)

    def newest(self) -> int:
        return int(self._rows(_NEWEST)[0][0] or 0)

    def as_of(self, entry: int) -> Self:
        view = copy(self)
        view._up_to = min(entry, self._up_to)
        return view

    def has(self, kind: type[Record], start: int) -> bool:
        return bool(self._rows(_HAS, once=_unique_key(kind, start)))

    def find(self, kind: type[R], start: int = 0, end: int = FOREVER, *, after: int = 0) -> list[Entry[R]]:
        # A settled day is no fact, but a result that is found by the fingerprint of its facts.
        up_to = FOREVER if kind is DaySettled else self._up_to
        return self._entries(_FIND, kind=kind.kind, start=start, end=end, after=after, up_to=up_to)

    def latest(self, kind: type[R], start: int = 0, end: int = FOREVER) -> Entry[R] | None:
        query = _LATEST if (start, end) == (0, FOREVER) else _LATEST_IN
        return next(iter(self._entries(query, kind=kind.kind, start=start, end=end, up_to=self._up_to)), None)

    def latest_id(self, kind: type[Record], start: int = 0, end: int = FOREVER) -> int:
        query = _LATEST_ID if (start, end) == (0, FOREVER) else _LATEST_ID_IN
        return int(self._rows(query, kind=kind.kind, start=start, end=end, up_to=self._up_to)[0][0] or 0)

    def span_of(self, kind: type[Record], instant: int) -> tuple[int, int] | None:
        rows = self._rows(_SPAN, kind=kind.kind, start=instant, end=instant + 1, up_to=self._up_to)
        return next(((start, end) for start, end in rows), None)

    def earliest(self, kind: type[Record]) -> int | None:
        """Return the first instant that any record of this kind is about."""
        first: int | None = self._query(select(func.min(_entry.starts)).where(_of_kind), kind=kind.kind)[0][0]
        return first

    def count_since(self, after: int, kinds: Collection[type[Record]]) -> int:
        waiting = _entry.id > after, _entry.kind.in_([kind.kind for kind in kinds])
        return int(self._query(select(func.count()).where(*waiting))[0][0])

    def since(self, after: int, kinds: Collection[type[Record]], limit: int) -> list[Entry[Record]]:
        return self._entries(_SINCE, after=after, kinds=[kind.kind for kind in kinds], limit=limit)

    def cursor(self, reader: str) -> int:
        return next((entry for (entry,) in self._rows(_CURSOR, name=reader)), 0)

    def advance(self, reader: str, entry: int) -> None:
        with self._database.writing() as connection:
            if not connection.execute(_ADVANCE, {"name": reader, "entry": entry}).rowcount:
                connection.execute(insert(cursors).values(reader=reader, entry=entry))

    def readings(self, meters: Sequence[str], start: int, end: int) -> dict[str, Readings]:
        with self._database.reading() as connection:
            return reading_rows.load(connection, meters, start, end, self._up_to)

    def extract(self, meters: Sequence[str], window: Window) -> Extract:
        with self._database.reading() as connection:
            return reading_rows.extract(connection, meters, window, self._up_to)

    def heard_since(self, meters: Sequence[str], instant: int) -> set[str]:
        with self._database.reading() as connection:
            return reading_queries.heard_since(connection, meters, instant)

    def counted_since(self, meters: Sequence[str], instant: int) -> set[str]:
        with self._database.reading() as connection:
            return reading_rows.counted_since(connection, meters, instant)

    def meters_read(self, start: int, end: int) -> set[str]:
        with self._database.reading() as connection:
            return reading_rows.meters_read(connection, start, end)

    def extents(self) -> dict[str, tuple[int, int]]:
        """Return the first and the last instant of each meter's readings."""
        with self._database.reading() as connection:
            return dict(sorted(reading_rows.extents(connection).items()))  # A server sorts by its locale.

    def count_rejected(self, since: int) -> int:
        recent = messages.c.rejected.is_not(None), messages.c.received_at >= since
        return int(self._query(select(func.count()).where(*recent))[0][0])

    def rejected_messages(self, most: int | None = None) -> list[RawMessage]:
        """Return the newest rejected messages, in the order of their arrival."""
        columns = (messages.c[name] for name in RawMessage._fields)
        query = (
            select(*columns)
            .where(messages.c.rejected.is_not(None))
            .order_by(messages.c.received_at.desc(), messages.c.id.desc())
        )
        return [RawMessage(*row) for row in reversed(self._query(query.limit(most)))]

    def rejected_topics(self, reason: str) -> list[str]:
        """Return the topics of the messages that were rejected for a reason that begins like this."""
        return sorted(
            topic
            for (topic,) in self._query(select(messages.c.topic).where(*_rejected_for(reason)).distinct())
        )

    def rejected_for(self, reason: str, after: int, most: int) -> dict[int, RawMessage]:
        """Return the next such messages, by the ids under which `store` takes `verdicts` on them."""
        columns = (messages.c[name] for name in ("id", *RawMessage._fields))
        query = select(*columns).where(*_rejected_for(reason), messages.c.id > after).order_by(messages.c.id)
        return {number: RawMessage(*row) for number, *row in self._query(query.limit(most))}

    def tidy(self, pack_before: int, forget_messages_before: int) -> None:
        """Pack the readings of finished days, and delete the raw messages that are past retention."""
        reading_rows.pack_days(self._database, pack_before)
        with self._database.writing() as connection:
            connection.execute(delete(messages).where(messages.c.received_at < forget_messages_before))

    def trim_messages(self, most_bytes: int) -> int:
        return message_rows.trim(self._database, most_bytes)

    def _rows(self, query: Select[Any], **values: object) -> Sequence[Any]:
        """Run one of the statements that are built once."""
        return self._database.rows(query, values)

    def _query(self, query: Executable, **values: object) -> Sequence[Any]:
        with self._database.reading() as connection:
            return connection.execute(query, values).all()

    def _entries(self, query: Select[Any], **values: object) -> list[Entry[Any]]:
        return [
            Entry(entry, known_at, entry_bodies.decode(*stored))
            for entry, known_at, *stored in self._rows(query, **values)
        ]


@contextmanager
def existing_ledger(place: LedgerPlace, clock: Clock) -> Iterator[SqlLedger]:
    """Open the ledger for a command that only reads. If it has no file, yield an empty one."""
    with ExitStack() as stack:
        if isinstance(place, Path) and not place.exists():
            place = Path(stack.enter_context(TemporaryDirectory())) / place.name
        yield stack.enter_context(SqlLedger(place, clock))


def _rejected_for(reason: str) -> tuple[ColumnElement[bool], ...]:
    """The first condition is that of the index of rejected messages."""
    return messages.c.rejected.is_not(None), messages.c.rejected.startswith(reason)


def _unique_key(kind: type[Record], key: int) -> str | None:
    return f"{kind.kind}/{key}" if kind.once else None


def _insert(connection: Connection, record: Record, now: int) -> int:
    row = {
        "known_at": now,
        "kind": record.kind,
        "starts": record.start,
        "ends": record.end,
        "once": _unique_key(type(record), record.key),
        "body": entry_bodies.encode(record),
        "format": formats.FORMAT,
    }
    entry: int = connection.execute(_INSERT, row).scalar_one()
    return entry


def _insert_readings(
    connection: Connection, arrived: Iterable[reading_rows.Rows], now: int, *, packed: bool
) -> None:
    for rows in arrived:
        if rows.spans:
            rows.stamp(_insert(connection, _readings_stored(rows), now), now)
            rows.insert(connection, packed=packed)


def _readings_stored(arrived: reading_rows.Rows) -> ReadingsStored:
    spans = arrived.spans
    by_meter: dict[bool, dict[str, tuple[int, int]]] = {False: {}, True: {}}
    for meter, instants, start, end in spans:
        first, last = by_meter[instants].get(meter, (start, end))
        by_meter[instants][meter] = min(first, start), max(last, end)
    start, end = min(span.starts for span in spans), max(span.ends for span in spans)
    return ReadingsStored(
        start=start, end=end, intervals=by_meter[False], instants=by_meter[True], sampled=arrived.sampled
    )
