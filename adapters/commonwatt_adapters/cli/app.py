"""This module assembles the command line from its groups of commands."""

import logging
from collections.abc import Callable
from typing import Annotated

from typer import Exit, Option, Typer

from commonwatt_adapters.cli.commands.bill import explain, settle, statements, verify
from commonwatt_adapters.cli.commands.import_export import export, import_
from commonwatt_adapters.cli.commands.keep import backup, move_ledger, restore
from commonwatt_adapters.cli.commands.operate import forecasts, meters, mqtt_login, review, run, status, token
from commonwatt_adapters.cli.commands.set_up import check, demo, init, probe
from commonwatt_adapters.cli.commands.study import compare, replay, solve
from commonwatt_adapters.cli.help import Command, Commands

GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Set up": (demo, init, check, probe, import_),
    "Operate": (run, status, meters, review, forecasts, token, mqtt_login),
    "Bill a month": (settle, statements, explain, verify),
    "Keep the data": (export, backup, restore, move_ledger),
    "Study, with no service": (replay, compare, solve),
}
"""The commands under their headings, in the order of `--help`."""

app = Typer(
    cls=Commands,
    help="Runs an energy community from meter to bill. To see it work: commonwatt demo",
    epilog="For a command's flags: commonwatt COMMAND --help",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for title, commands in GROUPS.items():
    for command in commands:
        name = command.__name__.rstrip("_").replace("_", "-")
        app.command(name, cls=Command, rich_help_panel=title)(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"commonwatt {version('commonwatt')}")
        raise Exit


@app.callback()
def _prepare(
    _: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    from commonwatt_adapters.service.logs import configure_logs

    configure_logs(logging.ERROR)
