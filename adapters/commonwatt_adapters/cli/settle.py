"""This module carries out `commonwatt settle`."""

import sys
from functools import partial

from commonwatt.calendar import Month
from commonwatt_adapters.cli.bills import print_bills
from commonwatt_adapters.cli.screen import print_json, say, with_progress
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.offline.settling import bills_of
from commonwatt_adapters.statements.as_json import statement_json


def show_month(config: Config, name: str, *, final: bool, as_json: bool) -> None:
    month = Month.parse(name)
    progress = partial(with_progress, doing=f"Settling {month}")
    statement, corrections = bills_of(
        config, month, partial(print, "Warning:", file=sys.stderr), progress, final=final
    )
    if as_json:
        print_json(statement_json(statement, corrections))
        return
    state = "a preview; close it with --final" if corrections is None else "closed"
    say(f"{config.community.id}, {month}, in {statement.currency} ({state})")
    print_bills(statement, config, corrections)
