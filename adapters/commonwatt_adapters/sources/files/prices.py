"""This module reads day-ahead prices as SMARD, ENTSO-E and similar portals publish them.

The table and its times are found in the same way as those of a meter file.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.schema import Floats, Integers, Refused
from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.meters.channels import Channel, channels, find_column_roles
from commonwatt_adapters.sources.files.meters.choice import listed, named
from commonwatt_adapters.sources.files.meters.columns import Indices, MeterTable
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.intervals import IntervalFinder
from commonwatt_adapters.sources.files.meters.order import RowFault
from commonwatt_adapters.sources.files.meters.reader import chosen_parts
from commonwatt_adapters.sources.files.meters.sideways import by_interval
from commonwatt_adapters.sources.files.meters.table import NoTable, read_table
from commonwatt_adapters.sources.files.meters.timeline import find_timeline

LARGEST_RECOGNISED = 16 << 20
CENTS = words.Vocabulary("", r"ct cents? c(?=/) p(?=/) pence ore rp")
PER = re.compile(r"(?:/|per|pro) ?([km]) ?wh")
CURRENCIES = {"EUR": words.Vocabulary("€", "eur euro")} | {
    code: words.Vocabulary("", code.lower())
    for code in ("CHF", "CZK", "DKK", "GBP", "NOK", "PLN", "SEK", "USD")
}


@dataclass(frozen=True)
class PriceSeries:
    start: Integers
    end: Integers
    per_kwh: Floats
    currency: str | None
    notes: list[str]


def has_prices(path: Path, hints: Hints) -> bool:
    """Return whether the file's first table has money per kWh or MWh, and no energy."""
    with suppress(Refused):
        if path.is_file() and path.stat().st_size <= LARGEST_RECOGNISED:
            for part in chosen_parts(path, hints):
                names = [column.name for column in read_table(part).columns]
                priced = [name for name in names if PER.search(words.folded(name)) or words.PRICE(name)]
                others = [name for name in names if name not in priced]
                return bool(priced) and not any(words.unit_in(name) or words.flow_in(name) for name in others)
    return False


def read_prices(path: Path, zone: ZoneInfo, hints: Hints) -> PriceSeries:
    """Read the prices from the first sheet or packed file that has a table."""
    refusal = None
    for part in chosen_parts(path, hints):
        try:
            return _prices(by_interval(read_table(part)), zone, hints)
        except NoTable as none:
            refusal = none
        except RowFault as fault:
            raise Refused(f"{part.place}, line {fault.line}: the file {fault}") from None
    raise refusal or Refused(f"{path} has no prices")


def _prices(table: MeterTable, zone: ZoneInfo, hints: Hints) -> PriceSeries:
    timeline = find_timeline(table, hints, zone)
    roles, spans = find_column_roles(table, timeline, hints), IntervalFinder(table, timeline, hints, zone)
    first_auction = _of_the_first_auction(table, timeline.rows)
    channel = _price_channel(table, list(channels(roles, first_auction, timeline)), hints)
    said = next(
        (t for t in (hints.unit, channel.name, *table.above) if t and PER.search(words.folded(t))), None
    )
    per = PER.search(words.folded(said or f"/{hints.unit}"))
    if not per:
        raise table.fault(f"nothing names the unit of {channel.name!r}; say --unit MWh or --unit kWh")
    if hints.unit:
        per = PER.search(f"/{hints.unit.lower()}") or per
    cents = CENTS(said or "")
    stamps = spans.decide_stamps(channel.rows, "start")
    rows = spans.ordered(channel.rows, channel.numbers.at(channel.rows))
    filled = ~np.isnan(rows["value"])
    if not filled.any():
        raise table.fault(f"{channel.name!r} has no prices; choose another with --column")
    start, end = spans.intervals(rows)
    unit = f"{'in cents ' * cents}per {'MWh' if per[1] == 'm' else 'kWh'}"
    per_kwh = rows["value"][filled] / (1000 if per[1] == "m" else 1) / (100 if cents else 1)
    currency = next((code for code, says in CURRENCIES.items() if says(said or "")), None)
    notes = [*timeline.notes, stamps, f"Read {channel.name!r} as prices {unit}."]
    if len(first_auction) < len(timeline.rows):
        notes.append("Left out: the rows of sequence 2, which is another auction.")
    return PriceSeries(start[filled], end[filled], per_kwh, currency, notes)


def _of_the_first_auction(table: MeterTable, rows: Indices) -> Indices:
    """Return the rows of the main auction. For Germany and Austria, ENTSO-E adds EXAA's as sequence 2."""
    for column in table.columns:
        if words.folded(column.name) == "sequence":
            is_second = column.each(lambda text: text.endswith("Sequence 2"), bool)[column.codes[rows]]
            if is_second.all():
                raise table.fault(
                    "all prices are of sequence 2; download the day-ahead auction's, sequence 1"
                )
            return np.asarray(rows[~is_second])
    return rows


def _price_channel(table: MeterTable, offered: list[Channel], hints: Hints) -> Channel:
    filled = [channel for channel in offered if not np.isnan(channel.values).all()]
    priced = [c for c in filled if PER.search(words.folded(c.name)) or words.PRICE(c.name)] or filled
    if not priced:
        raise table.fault("there is no column of prices")
    # The zone may also be a label in each row, which `named` finds as well.
    chosen = [c for requested in hints.column for c in named(table, offered, requested)] or priced
    if len(chosen) > 1:
        raise table.fault(f"choose one bidding zone with --column, from {listed(chosen)}")
    if chosen[0] not in filled:
        raise table.fault(f"{chosen[0].name!r} has no prices; choose with --column from {listed(priced)}")
    return chosen[0]
