"""Opening the SQLite file, and bringing it to the present format."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, inspect, text
from sqlalchemy.exc import DatabaseError

from commonwatt.schema import Refused

FORMAT = 1
WAIT_SECONDS = 60


class Occupied(Refused):
    """A service is running on this folder."""


@contextmanager
def only_service(folder: Path) -> Iterator[None]:
    """A lock that ends with its process, however that ends. SQLite has one for every system."""
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        connection = sqlite3.connect(folder / "service.lock", timeout=2)
        connection.execute("BEGIN EXCLUSIVE")
    except (OSError, sqlite3.Error) as error:
        is_held = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
        cause = "another service is running on it" if is_held else getattr(error, "strerror", error)
        raise (Occupied if is_held else Refused)(f"data_dir {folder} cannot be used: {cause}") from None
    with closing(connection):
        yield


class Database:
    def __init__(self, path: Path, *, durable: bool = True) -> None:
        """A scratch ledger need not be `durable`, which spares it the wait for the disk at each commit."""
        self._engine = create_engine(
            URL.create("sqlite", database=str(path)), connect_args={"timeout": WAIT_SECONDS}, max_overflow=-1
        )
        self._turn = threading.Lock()

        @event.listens_for(self._engine, "connect")
        def prepare(connection: Any, _: Any) -> None:
            connection.isolation_level = None  # The driver would begin late, and never for DDL.
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")

        try:
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            if not path.exists():
                path.touch(0o600)  # SQLite gives its other files the same mode.
            self._migrate(path)
        except (OSError, DatabaseError) as error:
            cause = error.orig if isinstance(error, DatabaseError) else error.strerror
            raise Refused(f"{path}: the ledger cannot be opened: {cause}") from None

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Each statement sees whole transactions only."""
        with self._engine.connect() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """One writer at a time, so that entries become visible in the order of their ids."""
        with self._turn, self._engine.begin() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def close(self) -> None:
        self._engine.dispose()

    def _migrate(self, path: Path) -> None:
        with self.reading() as connection:
            known = inspect(connection).has_table("alembic_version")
            found = int(connection.scalar(text("SELECT version_num FROM alembic_version"))) if known else 0
        if found > FORMAT:
            raise Refused(f"{path} has format {found}, and this Commonwatt reads up to {FORMAT}; upgrade it")
        if found < FORMAT:
            from alembic import command, config  # Slow to import, and seldom needed.

            with self.writing() as connection:
                setup = config.Config(attributes={"connection": connection})
                setup.set_main_option("script_location", f"{__package__}:migrations")
                command.upgrade(setup, "head")
