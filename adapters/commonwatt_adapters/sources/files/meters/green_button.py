"""This module reads Green Button, the North American format: an Atom feed of entries that are linked.

Where series cover the same time only the most exact is kept. Peaks and registers are left out.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl, Locator

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.sax import parse

from commonwatt.metering.readings import EARLIEST, LONGEST_SECONDS
from commonwatt.schema import Refused
from commonwatt_adapters.sources.files.meters.order import ROW, RowFault, in_order
from commonwatt_adapters.sources.files.meters.series import FileSeries, FlowSeries, overlap
from commonwatt_adapters.sources.files.meters.unpacking import TextPart

MOST_BYTES, MOST_NESTING = 512 << 20, 50
WATT_HOURS, WATTS = "72", "38"
FLOWS = {"1": "import", "19": "export", "4": "net"}
ELECTRICITY, DELTAS = ("0", "1", "2"), ("0", "4", "6", "12")
# None, average, normal and sum. The others qualify a value as a peak, a trough or a threshold.
UNQUALIFIED = "0", "2", "12", "26"
KINDS = "UsagePoint", "MeterReading", "ReadingType", "IntervalBlock"

Reading = tuple[int, int, int, int, float]


@dataclass
class _Entry:
    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[Reading] = field(default_factory=list)

    def owns(self, other: "_Entry") -> bool:
        below = any(
            theirs.startswith(f"{own}/") for own in self.links["self"] for theirs in other.links["self"]
        )
        return below or bool({*self.links["related"]} & {*other.links["up"], *other.links["self"]})


class _ReadingSet(NamedTuple):
    meter: _Entry
    unit: str
    flow: str
    power_of_ten: int
    readings: list[Reading]


class _FeedParser(ContentHandler):
    def __init__(self) -> None:
        super().__init__()
        self.entries, self.line = [_Entry()], 1
        self._depth, self._text = 0, list[str]()
        self._where: Locator | None = None

    def setDocumentLocator(self, locator: Locator) -> None:
        self._where = locator

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        name, entry, self._text = name.rpartition(":")[2], self.entries[-1], []
        self._depth, self.line = self._depth + 1, (self._where and self._where.getLineNumber()) or 1
        if self._depth > MOST_NESTING:
            raise RowFault(
                f"elements are nested more than {MOST_NESTING} deep, so this is no Green Button", self.line
            )
        if name == "entry":
            self.entries.append(_Entry())
        elif name == "link":
            entry.links[attrs.get("rel", "")].append(attrs.get("href", "").rstrip("/"))
        elif name in KINDS:
            entry.kind = entry.kind or name
        elif name == "IntervalReading":
            entry.fields.clear()

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        name, entry, self._depth = name.rpartition(":")[2], self.entries[-1], self._depth - 1
        entry.fields[name], self._text = "".join(self._text).strip(), []
        if name == "IntervalReading":
            start, seconds = int(entry.fields["start"]), int(entry.fields["duration"])
            value = float(entry.fields.get("value") or "nan")
            if not (EARLIEST <= start < 1 << 33 and 0 < seconds <= LONGEST_SECONDS) or abs(value) > 1e15:
                raise ValueError
            entry.readings.append((self.line, start, start, seconds, value))


def read_green_button(text: TextPart) -> FileSeries:
    if text.path.stat().st_size > MOST_BYTES:
        raise Refused(f"{text.place} is XML of more than {MOST_BYTES >> 20} MB; download shorter spans")
    feed, found = _FeedParser(), FileSeries(text.place, notes=["Format: Green Button."])
    try:
        with text.open() as stream:
            parse(stream, feed)
        for point, series in _series(feed.entries, found.notes):
            held = found.points.setdefault(point, [])
            if any(other.flow == series.flow and overlap(other, series) for other in held):
                found.notes.append(f"Left out, as it repeats the {series.flow}: a less exact series.")
            else:
                held.append(series)
    except DefusedXmlException:
        raise Refused(f"{text.place} declares XML entities, which Green Button never does") from None
    except SAXParseException as fault:
        cause = f"the XML is damaged or cut short ({fault.getMessage()}); download it again"
        raise Refused(f"{text.place}, line {fault.getLineNumber()}: {cause}") from None
    except RowFault as fault:
        raise Refused(f"{text.place}, line {fault.line}: {fault}") from None
    except (ValueError, KeyError, OverflowError):
        cause = "a reading lacks a sound start, duration, value or multiplier; download the file again"
        raise Refused(f"{text.place}, line {feed.line}: {cause}") from None
    if not found.points:
        raise Refused(f"{text.place} is XML without Green Button readings of electricity; download it as CSV")
    return found


def _channels(of: dict[str, list[_Entry]], notes: list[str]) -> Iterator[_ReadingSet]:
    blocks: dict[int, list[Reading]] = defaultdict(list)
    for block in of["IntervalBlock"]:
        owner = next((n for n, reading in enumerate(of["MeterReading"]) if reading.owns(block)), -1)
        if block.readings:
            blocks[owner] += block.readings
    for owner, readings in blocks.items():
        meter = of["MeterReading"][owner] if owner >= 0 else _Entry()
        types = [entry for entry in of["ReadingType"] if meter.owns(entry)] or of["ReadingType"]
        if len(types) != 1:
            raise RowFault("no single ReadingType gives the unit of this reading", readings[0][0])
        said = types[0].fields
        unit, flow = said.get("uom"), FLOWS.get(said.get("flowDirection", "1"))
        if (
            unit in (WATT_HOURS, WATTS)
            and flow
            and said.get("commodity", "1") in ELECTRICITY
            and said.get("accumulationBehaviour", "4") in DELTAS
            and (said.get("dataQualifier") or "0") in UNQUALIFIED
        ):
            yield _ReadingSet(meter, unit, flow, int(said.get("powerOfTenMultiplier") or 0), readings)
        else:
            notes.append(f"Left out, as no active energy by interval: readings with uom {unit}.")


def _rank(channel: _ReadingSet) -> tuple[bool, int, bool]:
    """Rank channels by exactness: energy before power, then shorter intervals, and then gross before net.

    A net value hides what went both ways in one interval.
    """
    return channel.unit == WATTS, channel.readings[0][3], channel.flow == "net"


def _series(entries: list[_Entry], notes: list[str]) -> Iterator[tuple[str, FlowSeries]]:
    """Yield each series with its metering point, the most exact first."""
    of = {kind: [entry for entry in entries if entry.kind == kind] for kind in KINDS}
    for meter, unit, flow, power, readings in sorted(_channels(of, notes), key=_rank):
        rows = in_order(np.array(readings, ROW))
        start, end = rows["stamp"], rows["stamp"] + rows["seconds"]
        end[:-1] = np.minimum(end[:-1], start[1:])  # Some call the day of 23 hours 86400 seconds.
        kwh = rows["value"] * 10.0 ** (power - 3) * (rows["seconds"] / 3600 if unit == WATTS else 1)
        if flow == "export":
            kwh = abs(kwh)
        signs = {"import": 1, "export": -1} if flow == "net" or (kwh < 0).any() else {flow: 1}
        notes.append(f"Read {len(rows):,} values as {' and '.join(signs)}.")
        point = next((entry.links["self"][:1] for entry in of["UsagePoint"] if entry.owns(meter)), [])
        for way, sign in signs.items():
            yield (
                "".join(point).rpartition("/")[2],
                FlowSeries(way, start, end, (sign * kwh).clip(0), rows["line"]),
            )
