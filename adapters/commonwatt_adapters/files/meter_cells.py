"""The cells of a meter file. A `ValueError` continues the name of the cell's column."""

import math
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.readings import ABSENT, EARLIEST, LONGEST_SECONDS

LATEST_YEAR = 2200
MOST_KWH = 1e11

YEAR_FIRST = r"(?P<year>\d{4})[-/.](?P<month>\d\d?)(?:[-/.](?P<day>\d\d?))?"
DAY_FIRST = r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})"
CLOCK = (
    r"(?:(?:T|,?\s+)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?P<half>[AP]M)?"
    r"\s*(?P<offset>Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?)?)?"
)
SPELLINGS = [re.compile(day + CLOCK, re.ASCII) for day in (YEAR_FIRST, DAY_FIRST)]
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
# Thousands that cannot be taken for decimals: 1,016.25 and 1.016,25 and 1 016.
GROUPED = re.compile(r"\d{1,3}((,\d{3})+\.\d+|(\.\d{3})+,\d+|(['\s]\d{3})+([.,]\d+)?)")
QUOTED_DECIMAL_COMMA = re.compile(r'"\s*(0,\d+|[\d.]+,(\d\d?|\d{4,}))\s*"')


class SkippedTime(ValueError):
    """A local time that no clock showed."""


def instants(cell: str, zone: ZoneInfo, ends_interval: bool) -> tuple[int, int]:
    """The earliest and the latest that a time can mean. They differ in the hour that autumn repeats."""
    moment = _moment(cell.strip())
    if moment.tzinfo:
        return (round(moment.timestamp()),) * 2
    early, late = (round(moment.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1))
    if early <= late:
        return early, late
    # An interval can end as the clocks jump, and where they jump at midnight a day begins then.
    at_the_jump = datetime.fromtimestamp(early - 1, zone).replace(tzinfo=None) < moment
    if at_the_jump and (ends_interval or moment.hour == 0):
        return early, early
    advice = "if the file keeps another time, add its offset, such as Z"
    raise SkippedTime(f"is {cell.strip()!r}, which the clocks skipped in {zone.key}; {advice}")


def _moment(text: str) -> datetime:
    if not text:
        raise ValueError("is empty")
    try:
        moment = _spelled(" ".join(text.upper().split()))
    except (ValueError, OverflowError):
        doubt = ", where day and month could be either way round" if re.match(r"\d\d?[/-]\d", text) else ""
        raise ValueError(f"is {text!r:.40}{doubt}; write a real time as 2025-06-01T12:00:00+02:00") from None
    if not datetime.fromtimestamp(EARLIEST, UTC).year <= moment.year <= LATEST_YEAR:
        raise ValueError(f"is {text!r}; the year {moment.year} is not plausible")
    return moment


def _spelled(text: str) -> datetime:
    parts = SPELLINGS[0].fullmatch(text) or SPELLINGS[1].fullmatch(text)
    if not parts:
        # Python takes any character between date and time, and so would take some numbers for times.
        return datetime.fromisoformat(text if re.match(r"[\d-]{8,10}(T|\s|$)", text) else "")
    hour, rest = int(parts["hour"] or 0), parts["rest"] or ":00"
    if parts["half"] and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "PM")
    next_day = hour == 24 and not rest.strip(":0.")
    offset = (re.sub("UTC|GMT", "", parts["offset"]) or "Z") if parts["offset"] else ""
    day = f"{parts['year']}-{parts['month']:0>2}-{parts['day'] or 1:0>2}"
    return datetime.fromisoformat(f"{day}T{hour - 24 * next_day:02}{rest}{offset}") + timedelta(days=next_day)


class Numbers:
    """Reads the numbers of one file, which must agree on a decimal mark: 1.234 beside 0,5 is a thousand."""

    def __init__(self, text: str, separator: str) -> None:
        self._commas_are_decimal = separator != "," or bool(QUOTED_DECIMAL_COMMA.search(text))
        self._example: dict[str, str] = {}

    def milliwatt_hours(self, cell: str) -> int:
        if not cell.strip():
            return ABSENT
        kwh = self._number(cell.strip(), "a number of kWh, or empty if there is no reading")
        if kwh > MOST_KWH:
            raise ValueError(f"is {kwh:g}, which is not plausible")
        # The negative remains of a subtraction, such as -1e-17, round to nothing.
        if kwh < -0.5 / MWH_PER_KWH:
            raise ValueError(f"is {kwh:g}; it cannot be negative, as each direction has its own column")
        return round(kwh * MWH_PER_KWH)

    def seconds(self, cell: str) -> int:
        return length_in_seconds(self._number(cell.strip(), "a number"))

    def _number(self, cell: str, need: str) -> float:
        text = re.sub(r"[.,'\s](?=\d{3}\b.*[.,])|['\s]", "", cell) if GROUPED.fullmatch(cell) else cell
        if not NUMBER.fullmatch(text):
            raise ValueError(f"is {repr(cell) if cell else 'empty':.40}; it must be {need}")
        for mark, other in (".,", ",."):
            if mark in text:
                if earlier := self._example.get(other):
                    raise ValueError(f"is {cell}, after {earlier}; use one decimal mark throughout")
                self._example.setdefault(mark, cell)
        if "," in text and not self._commas_are_decimal:
            raise ValueError(f"is {cell}, where the comma could mark thousands; use a decimal point")
        return float(text.replace(",", "."))


def length_in_seconds(minutes: float) -> int:
    if not (math.isfinite(minutes) and 1 <= minutes <= LONGEST_SECONDS / 60):
        raise ValueError(f"is {minutes:g}; an interval lasts from 1 to {LONGEST_SECONDS // 60} minutes")
    return round(60 * minutes)
