"""`commonwatt import`."""

from collections.abc import Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.readings import Readings, ends
from commonwatt_adapters.cli.screen import count, figure, print_table, say, with_progress
from commonwatt_adapters.clocks import SystemClock
from commonwatt_adapters.config import load_config
from commonwatt_adapters.files.history import by_meter, import_readings
from commonwatt_adapters.files.meter_file import read_meter_file
from commonwatt_adapters.ledger.ledger import SqlLedger

METERS_LISTED = 40


def import_history(
    path: Path, file: Path, member: str | None, stamps: Literal["start", "end"], minutes: int | None
) -> None:
    config, clock = load_config(path), SystemClock()
    zone, reading = config.calendar.zone, partial(with_progress, doing="Reading")
    histories = read_meter_file(file, zone, member=member, stamps=stamps, minutes=minutes, progress=reading)
    offered = by_meter(histories, config, file, clock.now())
    with SqlLedger(config.ledger_path, clock) as ledger:
        new = import_readings(offered, ledger)
    _print_summary(offered, zone)
    known = sum(map(len, offered.values())) - new
    say(f"Stored {count(new, 'reading')}." + (f" {known:,} were in the ledger already." if known else ""))
    if blank := sum(history.blank_rows for history in histories):
        say(f"Left as gaps, for want of a value: {count(blank, 'row')}.")


def _print_summary(offered: Mapping[str, Readings], zone: ZoneInfo) -> None:
    rows = [["Meter", "From", "To", "Readings", "Import kWh", "Export kWh", "Hours missing"]]
    for meter, some in list(offered.items())[:METERS_LISTED]:
        first, last = int(some["start"].min()), int(ends(some).max())
        span = (f"{datetime.fromtimestamp(instant, zone):%Y-%m-%d %H:%M}" for instant in (first, last))
        energy = (figure(some[name].sum() / MWH_PER_KWH, 1) for name in ("import_mwh", "export_mwh"))
        missing = max(last - first - int(some["seconds"].sum(dtype="int64")), 0) / 3600
        rows.append([meter, *span, f"{len(some):,}", *energy, f"{missing:g}"])
    print_table(rows)
    if len(offered) > METERS_LISTED:
        say(f"and {count(len(offered) - METERS_LISTED, 'more meter')}")
