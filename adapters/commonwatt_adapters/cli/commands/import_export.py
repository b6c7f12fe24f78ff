"""These commands take files into the ledger and print its contents."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from commonwatt_adapters.cli.file_flags import with_file_flags
from commonwatt_adapters.cli.flags import (
    ConfigPath,
)
from commonwatt_adapters.sources.files.meters.hints import Hints


@with_file_flags
def import_(
    config: ConfigPath,
    file: Annotated[
        Path,
        Argument(
            metavar="FILE", help="Meter readings, prices, a forecast, or a sheet of members or tariffs."
        ),
    ],
    kind: Annotated[
        Literal["readings", "prices", "forecast", "members", "tariffs"] | None,
        Option(
            "--as",
            metavar="readings|prices|forecast|members|tariffs",
            help="What the file holds; by default as it looks.",
        ),
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what the file holds, and store nothing.")] = False,
    replace: Annotated[
        bool, Option("--replace", help="Remove the members or tariffs that the sheet does not have.")
    ] = False,
    *,
    hints: Hints,
) -> None:
    """Store readings, prices, a forecast, members or tariffs."""
    from commonwatt_adapters.cli.importing import store_file

    store_file(config, file, hints, kind, dry_run=dry_run, whole_list=replace)


def export(
    config: ConfigPath,
    what: Annotated[
        Literal["readings", "rejected", "members", "tariffs", "history"],
        Argument(
            metavar="readings|rejected|members|tariffs|history",
            help="What to print; rejected are the messages that could not be used.",
        ),
    ],
) -> None:
    """Print readings, members and other data as CSV."""
    from commonwatt_adapters.cli.export import export_csv

    export_csv(config, what)
