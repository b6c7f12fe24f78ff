"""The ledger's readings and rejected messages are exported as CSV."""

import csv
from collections.abc import Iterable
from functools import cache, partial
from typing import TextIO
from zoneinfo import ZoneInfo

from commonwatt.calendar import SLOT_MINUTES, SLOT_SECONDS, Day, iso
from commonwatt.metering.energy import MWH_PER_KWH, Energy, Quality
from commonwatt_adapters.ledger.ledger import SqlLedger

PAYLOAD_SHOWN = 1000
# They do not print, but names in Persian and the Indic scripts need them, and some have wide spaces.
JOINERS = "\u200c\u200d\u00a0\u3000"


def export_readings(days: Iterable[tuple[Day, Energy]], zone: ZoneInfo, output: TextIO) -> None:
    """Write the days, each with one row named by its meter. A gap with no estimate has no line."""
    output.write("meter,start,minutes,import_kwh,export_kwh,quality\n")
    local, labels = cache(partial(iso, zone=zone)), {quality: quality.label for quality in Quality}
    for day, energy in days:
        columns = (each[0].tolist() for each in (energy.import_mwh, energy.export_mwh, energy.quality))
        rows = (  # An id holds nothing that CSV would have to quote.
            f"{energy.ids[0]},{local(at)},{SLOT_MINUTES},{_kwh(drawn)},{_kwh(fed_in)},{labels[quality]}\n"
            for at, drawn, fed_in, quality in zip(
                range(day.start, day.end, SLOT_SECONDS), *columns, strict=True
            )
            if quality != Quality.MISSING
        )
        output.write("".join(rows))


def export_rejected(ledger: SqlLedger, zone: ZoneInfo, output: TextIO) -> None:
    table = csv.writer(output, lineterminator="\n")
    table.writerow(["received", "topic", "reason", "payload"])
    for message in ledger.rejected_messages():
        payload = message.payload[:PAYLOAD_SHOWN].decode(errors="backslashreplace")
        texts = map(inert, (message.topic, message.rejected or "", payload))
        table.writerow([iso(message.received_at, zone), *texts])


def inert(text: str) -> str:
    """Anyone's text must not steer a terminal, or be a formula in a spreadsheet."""
    plain = "".join(c if c.isprintable() or c in JOINERS else repr(c)[1:-1] for c in text)
    return "'" + plain if plain.lstrip().startswith(("=", "+", "-", "@")) else plain


def _kwh(mwh: int) -> str:
    whole, part = divmod(mwh, MWH_PER_KWH)
    return f"{whole}.{part:06}".rstrip("0").rstrip(".")
