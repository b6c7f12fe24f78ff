"""Only one service may run on each `data_dir`."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from commonwatt.schema import Refused


class ServiceRunning(Refused):
    """A service is running on this folder."""


@contextmanager
def service_lock(folder: Path) -> Iterator[None]:
    """Hold a lock that ends with its process, however that ends. SQLite offers one on every system."""
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        connection = sqlite3.connect(folder / "service.lock", timeout=2)
        connection.execute("BEGIN EXCLUSIVE")
    except (OSError, sqlite3.Error) as error:
        is_held = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
        held = "another service is running on it; a standby needs PostgreSQL, and a data_dir of its own"
        cause = held if is_held else getattr(error, "strerror", error)
        raise (ServiceRunning if is_held else Refused)(f"data_dir {folder} cannot be used: {cause}") from None
    with closing(connection):
        yield
