"""This module parses dates and times of day as files spell them.

A wall time is the number of seconds since 1970 on the file's own clock.
"""

import re
from datetime import date
from functools import lru_cache

from commonwatt.calendar import DAY_SECONDS
from commonwatt_adapters.sources.files.meters.words import folded

NO_OFFSET = 1 << 30
FIRST_YEAR, LAST_YEAR = 1990, 2200
EPOCH, SERIAL_OF_EPOCH = date(1970, 1, 1).toordinal(), 25569
MONTHS = [
    re.compile(stems)
    for stems in (
        "jan|ene|gen|tammi|sty|led",
        "feb|fev|helmi|lut|uno",
        "mar(?!ras)|mrz|mrt|maa|maer|bre",
        "apr|avr|abr|huhti|kwi|dub",
        "ma[yijg]|mei|touko|kve",
        "jun|juin|giu|kesa|cze|cerv(?!enc|enec)",
        "jul|juil|lug|heina|lip|cerven[ec]",
        "aug|aou|ago|elo|sie|srp",
        "se[pt]|syys|wrz|zar",
        "o[ck]t|ott|out|loka|paz|rij",
        "nov|marras|lis",
        "de[czs]|dic|joulu|gru|pro",
    )
]
HOURS_AHEAD = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2}
HOURS_AHEAD |= {"mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11, "est": -5, "edt": -4, "cdt": -5}
HOURS_AHEAD |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
OFFSET = r"(?:utc|gmt)? ?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?"
CLOCK = (
    r"(?:kl\.? |klo )?(?P<hour>\d\d?)(?:[ab](?=:))?"
    r"(?:[:h.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)?"
    rf" ?\(?(?:(?P<zone>{'|'.join(HOURS_AHEAD)})|{OFFSET})?\)?(?:\[[a-z/ ]+\])?"
)
DAY = (
    r"(?:[a-z]{2,10}\.?,? )??(?P<day>\d{1,4}(?P<mark>[-/.]) ?\d\d?(?P=mark) ?\d{1,4}\.?"
    r"|\d\d?(?:\.|st|nd|rd|th)?[-/ ]?(?:de )?[a-z]{3,12}\.?[-/ ,]*(?:de )?\d\d(?:\d\d)?"
    r"|[a-z]{3,12}\.? \d\d?(?:st|nd|rd|th)?,? \d{4}|\d{4}-[a-z]{3}-\d\d?"
    r"|(?:19|20)\d\d[-/]\d\d|\d\d[/.](?:19|20)\d\d(?!\d)|[a-z]{3,12}\.? (?:19|20)\d\d|(?:19|20)\d{6}(?=[t ]))"
)
TIMESTAMP, TIME_OF_DAY = (
    re.compile(rf"{DAY}(?:(?:t|,? | - |:){CLOCK})?", re.ASCII),
    re.compile(CLOCK, re.ASCII),
)
NUMERIC_TIME = re.compile(r"1\d{9}(\d{3})?(\.\d+)?|[34]\d{4}([.,]\d+)?|(19|20)\d{6}(\d{4}(\d\d)?)?", re.ASCII)
BETWEEN = re.compile(r" ?[-\u2013/] ?| (?:to|bis|tot|a|al|til|do) ")


def _normalised(text: str) -> str:
    text = text[:100]
    return " ".join(text.lower().replace("_", " ").split()) if text.isascii() else folded(text)


def is_timestamp(text: str) -> bool:
    found = TIMESTAMP.fullmatch(_normalised(text))
    if not found or re.fullmatch(r"[1-9]\.\d\d?\.\d|\d\d\.\d{4}", found["day"]):  # An OBIS code, or a number.
        return False
    name = re.search("[a-z]{3,}", found["day"])
    return not name or any(month.match(name[0]) for month in MONTHS)


def is_clock(text: str) -> bool:
    return bool(re.search(r"[:hm]", text.lower()) and TIME_OF_DAY.fullmatch(_normalised(text)))


def is_numeric_time(text: str) -> bool:
    """Return whether a text is a Unix time, a spreadsheet's serial date, or a date of digits alone."""
    return bool(NUMERIC_TIME.fullmatch(text))


def range_ends(text: str) -> tuple[str, str] | None:
    """Return the two ends of a range such as `00:00-00:15`, which may have dates too.

    After a date, `12:00-05:00` is a time with an offset, unless the dash has spaces around it.
    """
    text = _normalised(text)
    if len(text) < 9 or is_timestamp(text.replace(" - ", "~") if text.count(":") > 1 else text):
        return None
    for cut in BETWEEN.finditer(text):
        pair = text[: cut.start()], text[cut.end() :]
        if all(is_clock(half) or is_timestamp(half) for half in pair):
            return pair
    return None


def is_dated(text: str) -> bool:
    return is_timestamp(text) or bool((pair := range_ends(text)) and is_timestamp(pair[0]))


def is_time(text: str) -> bool:
    return is_timestamp(text) or is_clock(text) or bool(range_ends(text))


def day_text(text: str) -> str:
    found = TIMESTAMP.fullmatch(_normalised(text))
    return found["day"] if found else ""


@lru_cache(maxsize=1 << 14)
def day_number(text: str, order: str) -> int:
    """Return a date as days since 1970. `order` applies only where the text does not show its own."""
    numbers, name = re.findall(r"\d+", text), re.search("[a-z]{3,}", text)
    if name:
        month = next((n for n, stems in enumerate(MONTHS, start=1) if stems.match(name[0])), 0)
        numbers.insert(len(numbers) - 1, str(month))
        order = "dmy"
    if len(numbers) == 1:
        numbers = [text[:4], text[4:6], text[6:8]]
    if len(numbers) == 2:
        numbers = [*sorted(numbers, key=len, reverse=True), "1"]
    if len(numbers[0]) == 4:
        order = "ymd"
    elif len(numbers[2]) == 4 and order == "ymd":
        raise ValueError
    year, month, day = (int(numbers[order.index(part)]) for part in "ymd")
    year += (2000 if year < 90 else 1900) * (len(numbers[order.index("y")]) == 2)
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise ValueError
    return date(year, month, day).toordinal() - EPOCH


def moment(text: str, order: str) -> tuple[int, int]:
    """Return the wall time in a text and its offset from UTC, or raise `ValueError`."""
    if is_numeric_time(text):
        return _numeric_time(text)
    if not (found := TIMESTAMP.fullmatch(_normalised(text))):
        raise ValueError
    seconds, offset = _clock(found) if found["hour"] else (0, NO_OFFSET)
    if seconds > DAY_SECONDS:
        raise ValueError
    return DAY_SECONDS * day_number(found["day"], order) + seconds, offset


def time_of_day(text: str) -> tuple[int, int]:
    if not (found := TIME_OF_DAY.fullmatch(_normalised(text))):
        raise ValueError
    return _clock(found)


def offset_of(found: re.Match[str]) -> int:
    seconds = 3600 * int(found["hours"]) + 60 * int(found["minutes"] or 0)
    if seconds > 14 * 3600:
        raise ValueError
    return -seconds if found["sign"] == "-" else seconds


def _clock(found: re.Match[str]) -> tuple[int, int]:
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if hour > 25 or minute > 59 or second >= 60:
        raise ValueError
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"] == "p")
    named = 3600 * HOURS_AHEAD[found["zone"]] if found["zone"] else NO_OFFSET
    return 3600 * hour + 60 * minute + round(second), offset_of(found) if found["sign"] else named


def _numeric_time(text: str) -> tuple[int, int]:
    digits, number = len(re.split("[.,]", text)[0]), float(text.replace(",", "."))
    if digits == 5:
        return round((number - SERIAL_OF_EPOCH) * DAY_SECONDS), NO_OFFSET
    if digits in (10, 13):
        return round(number / 10 ** (digits - 10)), 0
    text = text.ljust(14, "0")
    return moment(f"{text[:8]} {text[8:10]}:{text[10:12]}:{text[12:]}", "ymd")
