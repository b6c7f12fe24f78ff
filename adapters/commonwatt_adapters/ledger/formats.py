"""Each ledger states the version of its format, and migrations lead from one version to the next."""

from sqlalchemy import Connection, inspect

from commonwatt.schema import Refused
from commonwatt_adapters.configuration.ledger import LedgerPlace, LedgerServer

FORMAT = 2
MIGRATIONS = f"{__package__}:migrations"


def stored_format(connection: Connection) -> int:
    return int(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar_one())


def too_new_message(place: LedgerPlace, found: int) -> str:
    return f"{place} has format {found}, and this Commonwatt reads up to {FORMAT}; upgrade it"


def require_readable(connection: Connection, place: LedgerPlace) -> int:
    """Return the format, which is 0 for an empty database. Refuse a newer or a foreign database."""
    tables = set(inspect(connection).get_table_names())
    if not tables:
        return 0
    advice = "name an empty database" if isinstance(place, LedgerServer) else "choose another data_dir"
    foreign = Refused(f"{place} holds tables that are not a ledger's, and was left alone; {advice}")
    try:
        found = stored_format(connection) if "alembic_version" in tables else 0
    except ValueError:
        raise foreign from None
    if found > FORMAT:
        raise Refused(too_new_message(place, found))
    if not found or "entries" not in tables:
        raise foreign
    return found


def migrate(connection: Connection, to: int) -> None:
    from alembic import command, config  # Slow to import, and seldom needed.

    setup = config.Config(attributes={"connection": connection})
    setup.set_main_option("script_location", MIGRATIONS)
    command.upgrade(setup, str(to))
