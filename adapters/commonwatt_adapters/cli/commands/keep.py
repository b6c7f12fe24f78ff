"""These commands back the ledger up, restore it and move it."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from commonwatt_adapters.cli.flags import (
    ConfigPath,
)


def backup(
    config: ConfigPath,
    file: Annotated[Path, Argument(metavar="FILE", help="A new file. The service may keep running.")],
) -> None:
    """Copy the ledger, which holds all readings and bills."""
    from commonwatt_adapters.cli.backups import write_backup

    write_backup(config, file)


def restore(config: ConfigPath, file: Annotated[Path, Argument(metavar="FILE", help="A backup.")]) -> None:
    """Go back to a backup, and keep the present ledger aside."""
    from commonwatt_adapters.cli.backups import restore_backup

    restore_backup(config, file)


def move_ledger(config: ConfigPath) -> None:
    """Move the ledger from SQLite to PostgreSQL, at ledger.url."""
    from commonwatt_adapters.cli.backups import move_to_postgres

    move_to_postgres(config)
