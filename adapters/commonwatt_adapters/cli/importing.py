"""`commonwatt import` finds out what a file holds, stores it, and says what it understood."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.readings import ABSENT, MOST_KW
from commonwatt.operations.feed_prices import about_missing_prices
from commonwatt.schema import Integers, Refused
from commonwatt.words import count, figure, some_of
from commonwatt_adapters.cli.meter_files import meter_file
from commonwatt_adapters.cli.screen import print_table, say
from commonwatt_adapters.cli.spreadsheets import import_sheets
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import SqlLedger, existing_ledger
from commonwatt_adapters.offline.community import load_community
from commonwatt_adapters.sources.feeds.file import import_forecast, is_forecast
from commonwatt_adapters.sources.files.history import (
    import_readings,
    leap_warnings,
    require_storable,
    stored_minutes,
)
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.lengths import TooFewRows
from commonwatt_adapters.sources.files.meters.reader import MeterFile
from commonwatt_adapters.sources.files.meters.series import MeterHistory, is_absurd
from commonwatt_adapters.sources.files.meters.table import NoTable
from commonwatt_adapters.sources.files.prices import has_prices, read_prices
from commonwatt_adapters.sources.files.signals import as_signals, unknown_to
from commonwatt_adapters.sources.files.spreadsheets.sheets import find_sheets
from commonwatt_adapters.sources.files.spreadsheets.subjects import SUBJECTS

METERS_LISTED, NOTES_LISTED = 40, 30
DRY_RUN = "Nothing was stored, as this is a dry run."


def store_file(
    path: Path, file: Path, hints: Hints, kind: str | None, *, dry_run: bool, whole_list: bool = False
) -> None:
    if kind is None and is_forecast(file):
        kind = "forecast"
    if kind is None or kind in SUBJECTS:
        sheets, others = find_sheets(file, hints, SUBJECTS.get(kind or ""))
        if sheets:
            import_sheets(path, file, sheets, hints, dry_run=dry_run, whole_list=whole_list)
            for place in others:
                say(f"Passed over, as it has no {kind or 'members or tariffs'}: {place}.")
            return say(DRY_RUN) if dry_run else None
    no_sheet = f"\nIf {file} lists members or tariffs, say --as members or --as tariffs." * (kind is None)
    if whole_list:
        raise Refused(f"--replace is only for a sheet of members or tariffs.{no_sheet}")
    config = load_community(path)
    if config.lacking:
        raise Refused(f"{path}: {config.lacking}{no_sheet}")
    if kind == "forecast":
        _import_forecast(config, file, hints.member, dry_run)
    elif kind == "prices" or (kind is None and not hints.member and has_prices(file, hints)):
        _import_prices(config, path, file, hints, dry_run)
    else:
        try:
            _import_readings(config, file, hints, dry_run)
        except NoTable as refusal:
            raise Refused(f"{refusal}{no_sheet}") from None


def _import_readings(config: Config, file: Path, hints: Hints, dry_run: bool) -> None:
    read, clock = _read(config, file, hints), SystemClock()
    require_storable(read.histories, config, file, clock.now())
    for note in read.notes[:NOTES_LISTED]:
        say(note)
    if more := len(read.notes[NOTES_LISTED:]):
        say(f"and {count(more, 'more note')}")
    _print_summary([history for history in read.histories if len(history.start)], config.calendar.zone)
    if blank := sum(history.blank_rows for history in read.histories):
        say(f"Left as gaps, for want of a value: {count(blank, 'row')}.")
    if absurd := [str(line) for history in read.histories for line in history.absurd_lines]:
        say(f"Over {MOST_KW // 1000} MW, and so left out of these totals: line {some_of(absurd)}.")
    if dry_run:
        _tell_missing_prices(config, _extent(read.histories))
        return say(DRY_RUN)
    with SqlLedger(config.ledger_place, clock) as ledger:
        new, known, gaps = import_readings(read.histories, config, ledger)
        leaps = leap_warnings(read.histories, config, ledger)
    for note in gaps[:NOTES_LISTED]:
        say(note)
    for warning in leaps[:NOTES_LISTED]:
        say(f"Warning: {warning}")
    say(f"Stored {count(new, 'reading')}." + (f" {known:,} were in the ledger already." if known else ""))
    _tell_missing_prices(config, _extent(read.histories))


def _read(config: Config, file: Path, hints: Hints) -> MeterFile:
    """Read a meter file. A correction may be a single row, whose length only the ledger can tell."""
    try:
        return meter_file(config, file, hints)
    except TooFewRows:
        rows, clock = meter_file(config, file, replace(hints, minutes=1)).histories, SystemClock()
        require_storable(rows, config, file, clock.now())
        with existing_ledger(config.ledger_place, clock) as ledger:
            minutes = stored_minutes(rows, config, ledger)
        if minutes is None:
            raise
    say(f"The file does not tell how long a row lasts, so it is {minutes:g} minutes, as in the ledger there.")
    return meter_file(config, file, replace(hints, minutes=minutes))


def _import_prices(config: Config, path: Path, file: Path, hints: Hints, dry_run: bool) -> None:
    if hints.member:
        raise Refused("prices are the whole community's; leave out --member")
    prices, zone = read_prices(file, config.calendar.zone, hints), config.calendar.zone
    with existing_ledger(config.ledger_place, SystemClock()) as ledger:
        signals, values = as_signals(prices, config, ledger, path), prices.per_kwh
    for note in prices.notes:
        say(note)
    first, last, minutes, _ = _span(prices.start, prices.end - prices.start, zone)
    days = (
        config.calendar.day_at(int(prices.start[0])).start,
        config.calendar.day_at(int(prices.end[-1]) - 1).end,
    )
    missing = f"{round((days[1] - days[0] - int((prices.end - prices.start).sum())) / 3600, 2):g} h missing"
    say(
        f"{count(len(values), 'price')} of {minutes} minutes from {first} to {last}; {missing} on those days."
    )
    say(f"Per kWh they run from {values.min():g} to {values.max():g}, with a mean of {values.mean():.5f}.")
    if prices.currency not in (None, config.currency.code):
        say(
            f"They are in {prices.currency} and bills in {config.currency.code}: put the rate in feed_factor."
        )
    if dry_run:
        return say(DRY_RUN)
    with SqlLedger(config.ledger_place, SystemClock()) as ledger:
        new = unknown_to(ledger, signals)
        ledger.store({}, new)
    for name in dict.fromkeys(signal.name for signal in signals):
        stored = {config.calendar.day_at(signal.start).date for signal in new if signal.name == name}
        say(f"Stored {count(len(stored), 'new or changed day')} of {name}.")
    _tell_missing_prices(config, days)


def _extent(histories: Sequence[MeterHistory]) -> tuple[int, int]:
    read = [each for each in histories if len(each.start)]
    starts, ends = [each.start[0] for each in read], [each.start[-1] + each.seconds[-1] for each in read]
    return int(min(starts, default=0)), int(max(ends, default=0))


def _tell_missing_prices(config: Config, span: tuple[int, int]) -> None:
    with existing_ledger(config.ledger_place, SystemClock()) as ledger:
        if said := about_missing_prices(config, ledger, *span):
            say(said)


def _import_forecast(config: Config, file: Path, asset: str | None, dry_run: bool) -> None:
    clock = SystemClock()
    said = import_forecast(config, file, asset, None, clock.now())  # A faulty file must create no ledger.
    if not dry_run:
        with SqlLedger(config.ledger_place, clock) as ledger:
            said = import_forecast(config, file, asset, ledger, clock.now())
    say(said)


def _print_summary(histories: Sequence[MeterHistory], zone: ZoneInfo) -> None:
    rows = [["Member", "From", "To", "Minutes", "Readings", "Import kWh", "Export kWh", "Hours missing"]]
    for each in histories[:METERS_LISTED]:
        first, last, minutes, missing = _span(each.start, each.seconds, zone)
        energy = (_total(mwh, each.seconds) for mwh in (each.import_mwh, each.export_mwh))
        rows.append([each.name, first, last, minutes, f"{len(each.start):,}", *energy, missing])
    print_table(rows)
    if len(histories) > METERS_LISTED:
        say(f"and {count(len(histories) - METERS_LISTED, 'more member')}")


def _span(start: Integers, seconds: Integers, zone: ZoneInfo) -> tuple[str, str, str, str]:
    """Return the first and the last time, the minutes of an interval and the hours missing, as text."""
    edges = int(start[0]), int(start[-1] + seconds[-1])
    first, last = (f"{datetime.fromtimestamp(instant, zone):%Y-%m-%d %H:%M}" for instant in edges)
    minutes = "-".join(f"{round(length / 60, 1):g}" for length in np.unique([seconds.min(), seconds.max()]))
    return first, last, minutes, f"{round((edges[1] - edges[0] - int(seconds.sum())) / 3600, 2):g}"


def _total(mwh: Integers, seconds: Integers) -> str:
    if (mwh == ABSENT).all():
        return "-"
    return figure(mwh[~is_absurd(mwh, seconds)].clip(0).sum() / MWH_PER_KWH, 3)
