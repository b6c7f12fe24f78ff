"""A ledger of an older format is upgraded when it is opened, after a backup."""

from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection

from commonwatt.schema import Refused
from commonwatt_adapters.configuration.ledger import LedgerPlace
from commonwatt_adapters.ledger import formats
from commonwatt_adapters.ledger.snapshots import save_snapshot


def upgrade(connection: Connection, place: LedgerPlace) -> None:
    """Back the ledger up and migrate it, in a transaction that holds the writers' lock.

    So the backup lacks nothing, and a migration that fails changes nothing.
    """
    found = formats.require_readable(connection, place)  # Another process may have been first.
    if 0 < found < formats.FORMAT:
        _back_up(connection, place, found)
    if found < formats.FORMAT:
        formats.migrate(connection, formats.FORMAT)


def _back_up(connection: Connection, place: LedgerPlace, found: int) -> None:
    folder = place.parent if isinstance(place, Path) else place.folder
    target = folder / f"format-{found}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.sqlite"
    try:
        save_snapshot(place, connection, target)
    except (Refused, OSError) as error:
        cause = getattr(error, "strerror", error)
        advice = f"see that {folder} has room and can be written to"
        raise Refused(f"{place} stays at format {found}, for want of a backup: {cause}; {advice}") from None
