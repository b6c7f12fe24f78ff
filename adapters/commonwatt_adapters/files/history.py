"""Meter files into the ledger, and the ledger's readings out again as CSV."""

import csv
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from functools import cache, partial
from pathlib import Path
from typing import TextIO
from zoneinfo import ZoneInfo

from commonwatt.community.calendar import DAY_SECONDS, SLOT_MINUTES, SLOT_SECONDS, iso, slot_start
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.metering.energy import MWH_PER_KWH, Quality
from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.metering.readings import AHEAD_SECONDS, LONGEST_SECONDS, Readings, ends, news, readings
from commonwatt.schema import Refused
from commonwatt_adapters.files.meter_file import MeterHistory
from commonwatt_adapters.ledger.ledger import SqlLedger

EXPORTED_AT_ONCE = 92 * DAY_SECONDS
PAYLOAD_SHOWN = 1000


def meters_by_name(community: Community) -> dict[str, str]:
    """A file may name a meter, or whom it belongs to."""
    return {meter: meter for meter in community.meter_ids} | community.meters


def by_meter(
    histories: Iterable[MeterHistory], community: Community, path: Path, now: float
) -> dict[str, Readings]:
    """`pv_kwh` is also the reading of a member's one solar asset."""
    meters, found = meters_by_name(community), {}
    for history in histories:
        place = f"{path}, line {history.first_line}"
        if history.name not in meters:
            nearest = "".join(f" (is it {name}?)" for name in get_close_matches(history.name, meters, 1, 0.8))
            advice = "add it, or import one member at a time with --member"
            raise Refused(f"{place}: the configuration has no member {history.name!r}{nearest}; {advice}")
        if history.seconds.max(initial=0) > LONGEST_SECONDS:
            raise Refused(f"{place}: {history.name} has an interval of more than two months")
        if (last := int((history.start + history.seconds).max(initial=0))) > now + AHEAD_SECONDS:
            raise Refused(f"{place}: {history.name} has readings up to {iso(last)}, which is in the future")
        span = history.start, history.seconds
        found[meters[history.name]] = readings(*span, history.import_mwh, history.export_mwh, from_file=True)
        owner = community.by_id.get(history.name)
        panels = [asset for asset in owner.assets if asset.kind == "pv"] if isinstance(owner, Member) else []
        if history.pv_mwh is not None and len(panels) == 1:
            found.setdefault(meters[panels[0].id], readings(*span, 0, history.pv_mwh.clip(0), from_file=True))
    return {meter: some for meter, some in found.items() if len(some)}


def import_readings(offered: Mapping[str, Readings], ledger: SqlLedger) -> int:
    """All or nothing. Returns how many readings were new or different."""
    new = {}
    for meter, some in offered.items():
        first, last = int(some["start"].min()), int(ends(some).max())
        new[meter] = news(ledger.readings([meter], first, last)[meter], some)
    ledger.take_in(new, packed=True)
    return sum(map(len, new.values()))


def export_readings(ledger: SqlLedger, zone: ZoneInfo, output: TextIO) -> None:
    """Every meter that the ledger knows, also one that has left the configuration. A gap has no row."""
    output.write("meter,start,minutes,import_kwh,export_kwh,quality\n")
    local, labels = cache(partial(iso, zone=zone)), {quality: quality.label for quality in Quality}
    for meter, (first, last) in ledger.extents().items():
        for start in range(slot_start(first), last, EXPORTED_AT_ONCE):
            end = min(start + EXPORTED_AT_ONCE, slot_start(last) + SLOT_SECONDS)
            energy = quarter_hours(ledger.readings([meter], start, end), start, end)
            columns = (each[0].tolist() for each in (energy.import_mwh, energy.export_mwh, energy.quality))
            rows = (  # An id holds nothing that CSV would have to quote.
                f"{meter},{local(instant)},{SLOT_MINUTES},{_kwh(drawn)},{_kwh(fed_in)},{labels[quality]}\n"
                for instant, drawn, fed_in, quality in zip(
                    range(start, end, SLOT_SECONDS), *columns, strict=True
                )
                if quality != Quality.MISSING
            )
            output.write("".join(rows))


def export_rejected(ledger: SqlLedger, zone: ZoneInfo, output: TextIO) -> None:
    table = csv.writer(output, lineterminator="\n")
    table.writerow(["received", "topic", "reason", "payload"])
    for message in ledger.rejected_messages():
        payload = message.payload[:PAYLOAD_SHOWN].decode(errors="backslashreplace")
        texts = map(_inert, (message.topic, message.rejected or "", payload))
        table.writerow([iso(message.received_at, zone), *texts])


def _inert(text: str) -> str:
    """Anyone can send a message. It must not steer a terminal, or be a formula in a spreadsheet."""
    plain = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    return "'" + plain if plain.lstrip().startswith(("=", "+", "-", "@")) else plain


def _kwh(mwh: int) -> str:
    whole, part = divmod(mwh, MWH_PER_KWH)
    return f"{whole}.{part:06}".rstrip("0").rstrip(".")
