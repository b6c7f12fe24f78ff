"""This module opens the ledger's database, and lets one transaction write at a time."""

import secrets
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, Select, create_engine, event
from sqlalchemy.exc import DatabaseError

from commonwatt.schema import Refused
from commonwatt_adapters.configuration.ledger import LedgerPlace, LedgerServer
from commonwatt_adapters.ledger import formats
from commonwatt_adapters.ledger.errors import Superseded
from commonwatt_adapters.ledger.small_queries import SmallQueries
from commonwatt_adapters.ledger.snapshots import WAIT_SECONDS
from commonwatt_adapters.ledger.upgrading import upgrade


class Database:
    def __init__(self, place: LedgerPlace, *, durable: bool = True) -> None:
        """A scratch ledger need not be `durable`, which spares it the wait for the disk at each commit."""
        self.place, self.name = place, f"commonwatt {secrets.token_hex(8)}"
        self.fence: Callable[[Connection], None] | None = None
        """A check that runs first in each writing transaction, and may raise to stop it."""
        self._write_lock = threading.Lock()
        if isinstance(place, LedgerServer):
            self._engine, self._begin = _postgres_engine(place, self.name, durable)
        else:
            self._engine, self._begin = _sqlite_engine(place, durable), "BEGIN IMMEDIATE"
        self._small = SmallQueries(self._engine) if isinstance(place, Path) else None
        try:
            self._create_or_upgrade()
        except BaseException:
            self.close()
            raise

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Yield a connection on which each statement sees only committed transactions."""
        with self._engine.connect() as connection:
            yield connection

    def rows(self, query: Select[Any], values: Mapping[str, object]) -> Sequence[Any]:
        """Return the few rows of a statement that is built once, and has only numbers, text and bytes."""
        if self._small:
            return self._small.rows(query, values)
        with self.reading() as connection:
            return connection.execute(query, values).all()

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Yield a writing transaction, unless a newer format or another leader has superseded us."""
        with self.locked() as connection:
            if (found := formats.stored_format(connection)) != formats.FORMAT:
                raise Superseded(formats.too_new_message(self.place, found))
            if self.fence:
                self.fence(connection)
            yield connection

    @contextmanager
    def locked(self) -> Iterator[Connection]:
        """Yield a transaction that holds the writers' lock, with no check of the format or the lease.

        There is one writer at a time, so that entries become visible in the order of their ids.
        """
        with self._write_lock, self._engine.begin() as connection:
            connection.exec_driver_sql(self._begin)
            yield connection

    def close(self) -> None:
        if self._small:
            self._small.close()
        self._engine.dispose()

    def _create_or_upgrade(self) -> None:
        try:
            if isinstance(self.place, Path) and not self.place.exists():
                self.place.parent.mkdir(0o700, parents=True, exist_ok=True)
                self.place.touch(0o600)  # SQLite gives its other files the same mode.
            with self.reading() as connection:
                is_current = formats.require_readable(connection, self.place) == formats.FORMAT
            if not is_current:
                with self.locked() as connection:
                    upgrade(connection, self.place)
        except (OSError, DatabaseError) as error:
            cause = str(error.orig).partition("\n")[0] if isinstance(error, DatabaseError) else error.strerror
            raise Refused(f"{self.place}: the ledger cannot be opened: {cause}") from None


def _sqlite_engine(path: Path, durable: bool) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(path)), connect_args={"timeout": WAIT_SECONDS}, max_overflow=-1
    )

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _: Any) -> None:
        connection.isolation_level = None  # The driver would begin late, and never for DDL.
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")

    return engine


def _postgres_engine(server: LedgerServer, name: str, durable: bool) -> tuple[Engine, str]:
    if server.sqlite_path and server.sqlite_path.exists():
        advice = "bring it there with commonwatt move-ledger CONFIG, or put it elsewhere to do without it"
        raise Refused(f"ledger.url is set, but there is still a ledger in {server.sqlite_path}; {advice}")
    try:
        from commonwatt_adapters.ledger import postgres
    except ImportError:
        raise Refused(
            "ledger.url needs psycopg; install it with: pip install 'commonwatt[postgres]'"
        ) from None
    return postgres.engine_for(server, name, durable=durable), postgres.BEGIN
