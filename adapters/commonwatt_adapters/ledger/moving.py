"""Filling a PostgreSQL ledger from a file: with a ledger that moves there, or with a backup."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import select

from commonwatt.schema import Refused
from commonwatt_adapters.ledger.backup import keep_copy, opened, unpack
from commonwatt_adapters.ledger.copying import OWN_TABLES, contents, copy_rows, take_long
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.lease import require_no_leader
from commonwatt_adapters.ledger.location import Server
from commonwatt_adapters.ledger.restore import (
    RestoreResult,
    carry_over,
    forget_copies,
    move_file,
    place_aside,
)
from commonwatt_adapters.ledger.tables import metadata


def move(file: Path, server: Server) -> tuple[dict[str, int], Path]:
    """Gives each table's rows, and where the file is kept. Run again after a crash, it finishes."""
    if not file.exists():
        raise Refused(f"there is no ledger at {file}, so nothing to move")
    with (
        closing(Database(replace(server, unmoved=None))) as target,
        closing(Database(file)) as source,
        source.alone() as original,
        target.writing() as copy,
    ):
        take_long(copy)
        require_no_leader(copy)
        tables = (table for table in metadata.sorted_tables if table.name not in OWN_TABLES)
        if not any(copy.execute(select(table).limit(1)).first() for table in tables):
            counts = copy_rows(original, copy)
        elif (held := contents(copy)) == contents(original):
            counts = {name: count for name, (count, _) in held.items()}
        else:
            raise Refused(f"{server} holds a ledger already, and was left as it is; name an empty database")
    kept = place_aside(file, "before-move")
    move_file(file, kept)
    return counts, kept


def restore(backup: Path, server: Server, community: str) -> RestoreResult:
    """In one transaction, so the server has either ledger whole."""
    server.folder.mkdir(0o700, parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".restore-", dir=server.folder) as scratch:
        file = Path(scratch) / "ledger.sqlite"
        unpack(backup, file, community)
        with closing(Database(file)) as source, closing(Database(server)) as target, target.writing() as copy:
            require_no_leader(copy)
            aside = place_aside(server.folder / file.name)
            keep_copy(server, copy, aside)
            with opened(aside) as present, opened(file) as older:
                forget_copies(older)
                outcome = carry_over(present, older, aside)
            with source.reading() as original:
                copy_rows(original, copy)
    return outcome
