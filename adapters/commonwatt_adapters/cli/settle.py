"""`commonwatt settle`."""

import sys
from functools import partial

from commonwatt.community.calendar import Month
from commonwatt.operations.archive import Archive
from commonwatt.operations.corrections import corrections
from commonwatt.operations.month_end import close_month, closed, preview, unowned
from commonwatt_adapters.cli.bills import print_bills
from commonwatt_adapters.cli.screen import print_json, say, with_progress
from commonwatt_adapters.clocks import SystemClock
from commonwatt_adapters.config import Config
from commonwatt_adapters.ledger.ledger import existing_ledger
from commonwatt_adapters.reports import statement_json
from commonwatt_adapters.workers import workers


def show_month(config: Config, name: str, *, final: bool, as_json: bool) -> None:
    month, clock = Month.parse(name), SystemClock()
    progress = partial(with_progress, doing=f"Settling {month}")
    with existing_ledger(config.ledger_place, clock) as ledger, workers(config.workers) as spread:
        archive, record, added = Archive(config, ledger, spread), closed(ledger, config, month), None
        if not record and (warning := unowned(archive, month)):
            print(f"Warning: {warning}", file=sys.stderr)
        if record:
            statement, added = record.statement, corrections(archive, record, clock.now(), progress)
        elif final:
            statement = close_month(archive, month, clock.now(), progress, by_hand=True)
            added = dict.fromkeys(statement.members, 0)
        else:
            statement = preview(archive, month, clock.now(), progress)
    if as_json:
        print_json(statement_json(statement, added))
        return
    state = "a preview; close it with --final" if added is None else "closed"
    say(f"{config.community.id}, {month}, in {statement.currency} ({state})")
    print_bills(statement, config, added)
