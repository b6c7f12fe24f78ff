"""The ledger's format version, and the way from an older one."""

from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection, inspect

from commonwatt.schema import Refused
from commonwatt_adapters.ledger.location import Place, Server

FORMAT = 2
MIGRATIONS = f"{__package__}:migrations"


def stated(connection: Connection) -> int:
    return int(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar_one())


def too_new(place: Place, found: int) -> str:
    return f"{place} has format {found}, and this Commonwatt reads up to {FORMAT}; upgrade it"


def readable(connection: Connection, place: Place) -> int:
    """The format, which is 0 for an empty database."""
    tables = set(inspect(connection).get_table_names())
    if not tables:
        return 0
    advice = "name an empty database" if isinstance(place, Server) else "choose another data_dir"
    foreign = Refused(f"{place} holds tables that are not a ledger's, and was left alone; {advice}")
    try:
        found = stated(connection) if "alembic_version" in tables else 0
    except ValueError:
        raise foreign from None
    if found > FORMAT:
        raise Refused(too_new(place, found))
    if not found or "entries" not in tables:
        raise foreign
    return found


def upgrade(connection: Connection, place: Place) -> None:
    """In the writer's turn, so the backup lacks nothing, and a migration that fails changes nothing."""
    found = readable(connection, place)  # Another process may have been first.
    if 0 < found < FORMAT:
        _back_up(connection, place, found)
    if found < FORMAT:
        migrate(connection, FORMAT)


def migrate(connection: Connection, to: int) -> None:
    from alembic import command, config  # Slow to import, and seldom needed.

    setup = config.Config(attributes={"connection": connection})
    setup.set_main_option("script_location", MIGRATIONS)
    command.upgrade(setup, str(to))


def _back_up(connection: Connection, place: Place, found: int) -> None:
    from commonwatt_adapters.ledger.backup import keep_copy  # It needs this module.

    folder = place.parent if isinstance(place, Path) else place.folder
    target = folder / f"format-{found}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.sqlite"
    try:
        keep_copy(place, connection, target)
    except (Refused, OSError) as error:
        cause = getattr(error, "strerror", error)
        advice = f"see that {folder} has room and can be written to"
        raise Refused(f"{place} stays at format {found}, for want of a backup: {cause}; {advice}") from None
