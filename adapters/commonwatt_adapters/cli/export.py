"""`commonwatt export` prints what the ledger holds as CSV."""

import sys
from collections.abc import Iterator
from pathlib import Path

from commonwatt.calendar import Day
from commonwatt.community.community import Community
from commonwatt.metering.energy import Energy
from commonwatt.metering.estimation import BASIS_DAYS
from commonwatt.operations.energy.reader import EnergyReader
from commonwatt_adapters.cli.spreadsheets import export_sheet
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import SqlLedger, existing_ledger
from commonwatt_adapters.offline.community import load_community
from commonwatt_adapters.offline.history import export_history
from commonwatt_adapters.sources.files.spreadsheets.subjects import SUBJECTS
from commonwatt_adapters.statements.exports import export_readings, export_rejected


def export_csv(path: Path, what: str) -> None:
    sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    if what in SUBJECTS:
        return export_sheet(path, SUBJECTS[what], sys.stdout)
    config = load_community(path)
    with existing_ledger(config.ledger_place, SystemClock()) as ledger:
        if what == "readings":
            export_readings(_all_days(config, ledger), config.calendar.zone, sys.stdout)
        elif what == "history":
            export_history(ledger, config.calendar.zone, sys.stdout)
        else:
            export_rejected(ledger, config.calendar.zone, sys.stdout)


def _all_days(community: Community, ledger: SqlLedger) -> Iterator[tuple[Day, Energy]]:
    """Yield each day's energy for every meter in the ledger. Estimates can go on after its last reading."""
    calendar, reader, extents = community.calendar, EnergyReader(community, ledger), ledger.extents()
    newest = calendar.day_at(max((last for _, last in extents.values()), default=0)).date
    for meter, (first, last) in extents.items():
        until = min(calendar.after(calendar.day_at(last), BASIS_DAYS).date, newest)
        yield from reader.meter_days(meter, calendar.days(calendar.day_at(first).date, until))
