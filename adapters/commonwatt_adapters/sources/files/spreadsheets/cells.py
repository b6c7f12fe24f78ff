"""This module reads a cell as the value that a configuration file would have."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from commonwatt_adapters.sources.files.meters import time_cells, words
from commonwatt_adapters.sources.files.meters.columns import cleaned
from commonwatt_adapters.sources.files.meters.hints import Hints
from commonwatt_adapters.sources.files.meters.numbers import NUMBER_PATTERNS
from commonwatt_adapters.sources.files.spreadsheets.keys import SheetKey

BLANKS = "", "-", "\u2013", "\u2014", "n/a"
FLAGS = dict.fromkeys(("true", "yes", "y", "x", "1", "ja", "wahr", "oui", "vrai"), True)
FLAGS |= dict.fromkeys(("false", "no", "n", "0", "nein", "falsch", "non", "faux"), False)
# An export puts an apostrophe before a text that a spreadsheet would take for a formula.
FORMULA = re.compile(r"'*\s*[-+=@]")
NUMBER = re.compile(r"([^\d]*?)([-+]?[.,]?\d(?:[\d.,'\u2019 ]*\d)?(?:[eE][-+]?\d{1,3})?)(\D*)")
CENTS = {"ct", "c", "cent", "cents", "¢", "p", "pence", "rp"}
SYMBOLS = {"€": "eur", "euro": "eur", "£": "gbp", "fr": "chf", "monat": "month", "percent": "%"}
FILLERS = {"in", "per", "pro", "je", "a", "net", "netto"}
# In these currencies a kWh never costs this much, so such a number without a unit is a price in cents.
LARGE_CURRENCIES, LEAST_CENTS = ("AUD", "CAD", "CHF", "EUR", "GBP", "NZD", "USD"), 2
WEEK = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEK_NAMES = (
    "monday tuesday wednesday thursday friday saturday sunday",
    "montag dienstag mittwoch donnerstag freitag samstag sonntag",
)
NO_VALUES = "none"


class CellError(Exception):
    """A cell cannot be read. The message continues a sentence that begins with its text."""


def looks_like_cents(key: SheetKey, value: Any, currency: str) -> bool:
    return key.is_per_kwh and currency in LARGE_CURRENCIES and abs(value) >= LEAST_CENTS


def decimal_mark(numbers: Iterable[str], separator: str, given: str | None) -> str | None:
    """Return the decimal mark that decides a number such as 1.234, if the sheet shows one."""
    if given:
        return "," if given == "comma" else "."
    if not separator:  # A workbook's numbers are always read with a point.
        return "."
    fits = (_marks(found[2]) for text in numbers if (found := NUMBER.fullmatch(text)))
    proofs = {marks[0] for marks in fits if len(marks) == 1} or ({"."} if separator == "," else set())
    return proofs.pop() if len(proofs) == 1 else None


@dataclass
class CellReader:
    currency: str
    hints: Hints
    mark: str | None
    is_workbook: bool
    notes: list[str] = field(default_factory=list)

    def read(self, text: str, key: SheetKey, unit: str) -> Any:
        """Return a cell's value, or None if it is blank. `unit` is what its heading says after the name."""
        if text.lower() in BLANKS[: -1 if key.type in ("text", "id") else None]:
            return None
        if key.type == "text":
            return text[1:] if text.startswith("'") and FORMULA.match(text) else text
        text = cleaned(text)
        if key.holds_several:
            return [] if text.lower() == NO_VALUES else _several(text, key)
        match key.type:
            case "id":
                return self._id(text)
            case "date":
                return _date(text, self.hints.dates or _order_in(unit))
            case "time":
                return _time(text)
            case "flag":
                if text.lower() not in FLAGS:
                    raise CellError("must be yes or no")
                return FLAGS[text.lower()]
            case "choice":
                return _choice(text, key)
        return self._number(text, key, unit)

    def _id(self, text: str) -> str:
        advice = "format the column as text, and enter the id again"
        if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", text):
            raise CellError(f"is an id that a spreadsheet has rounded as a number; {advice}")
        if self.is_workbook and re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            raise CellError(f"is an id that a spreadsheet has made a date; {advice}")
        if re.fullmatch(r"[1-9]\d{14}000+", text):
            self.notes.append(
                f"Check the id {text}: a spreadsheet turns a number's digits after the 15th to 0."
            )
        return text

    def _number(self, text: str, key: SheetKey, heading_unit: str) -> float | int:
        found = NUMBER.fullmatch(text.replace("\u2212", "-").replace("\u2013", "-"))
        if not found or not (marks := _marks(found[2])) or re.search(r"[-(]", found[1] + found[3]):
            raise CellError("must be a number, such as 0.25 or -0.25")
        values = {m: Decimal(re.sub(rf"[^-+\deE{m}]", "", found[2]).replace(",", ".")) for m in marks}
        if len({*values.values()}) > 1 and not self.mark:
            raise CellError("could have decimals or thousands; say --decimal point or --decimal comma")
        value = values.get(self.mark or "", values[marks[0]])
        own, headed = self._units(found[1] + " " + found[3], key), self._units(heading_unit, key)
        if "%" in headed - own and 0 < value <= 1:
            # A workbook's cell that shows 20 % holds 0.2, and does not tell how it is shown.
            if not self.is_workbook or value == 1:
                advice = "take the % out of the heading, and write it in each cell"
                raise CellError(f"could be {value} % or {float(value * 100):g} %; {advice}")
            self.notes.append(f"Read {value} under {key.heading} as {float(value * 100):g} %.")
            return float(value)
        units = own | (headed - {"cents", "money"} if own & {"cents", "money"} else headed)
        value /= (100 if units & {"%", "cents"} else 1) * (1000 if "mwh" in units else 1)
        if not units & {"cents", "money", "mwh"} and looks_like_cents(key, value, self.currency):
            advice = f"write {value / 100} or {value} ct, or {value} {self.currency} if a kWh does cost that"
            raise CellError(f"looks like a price in cents; {advice}")
        return int(value) if value == value.to_integral() and abs(value) < 1e15 else float(value)

    def _units(self, text: str, key: SheetKey) -> set[str]:
        """Return the parts of a unit, and refuse one that does not suit the key."""
        described = {*re.findall(r"[a-z]+", f"{' '.join(key.path)} {key.description}".lower())}
        suiting = described & {"money", "kwh", "kw", "month", "day", "hour", "minutes"}
        suiting |= {"money", "cents"} if described & {"money", "price"} else set()
        suiting |= {"mwh"} if key.is_per_kwh else set()
        suiting |= {"%"} if key.type == "fraction" else set()
        money = {self.currency.lower(), *(["$"] if self.currency.endswith("D") else [])}
        parts = {SYMBOLS.get(part, part) for part in re.findall(r"[^\W\d_]+|[%€$£¢]", text.lower())} - FILLERS
        units = {"cents" if part in CENTS else "money" if part in money else part for part in parts}
        if units - suiting:
            unit = f"{text.strip()!r:.30}, which is no unit for {key.heading}"
            currency = f" in {self.currency}" * ("money" in suiting)
            per = [f" per {each}" for each in ("kWh", "month") if currency and each.lower() in suiting]
            raise CellError(f"comes with {unit}; write a plain number{currency}{''.join(per[:1])}")
        return units


def _marks(number: str) -> list[str]:
    return [mark for mark, pattern in NUMBER_PATTERNS.items() if pattern.fullmatch(number)]


def _order_in(unit: str) -> str | None:
    """Return the order of a date's parts, if the heading spells it as in `dd/mm/yyyy`."""
    return "dmy" if re.match(r"(?i)(dd|tt)\Wmm", unit) else "mdy" if re.match(r"(?i)mm\Wdd", unit) else None


def _date(text: str, order: str | None) -> str:
    with suppress(ValueError):
        return date.fromisoformat(text if re.fullmatch(r"[\d-]+", text) else "").isoformat()
    days = set()
    is_whole = len(re.findall(r"\d+|[a-z]{3,}", time_cells.day_text(text))) >= 3 or re.fullmatch(
        r"\d{5}", text
    )
    for each in [order] if order else ["dmy"] if re.search(r"\d\. ?\d+\.", text) else ["dmy", "mdy"]:
        with suppress(ValueError):
            day, seconds = divmod(time_cells.moment(text, each)[0], 86400)
            if is_whole and not seconds:
                days.add((date(1970, 1, 1) + timedelta(days=day)).isoformat())
    if len(days) > 1:
        advice = f"write {' or '.join(sorted(days))}, or say --dates dmy or --dates mdy"
        raise CellError(f"could have its day or its month first; {advice}")
    if not days:
        raise CellError("must be a day, such as 2025-12-31 or 31.12.2025, or empty if there is none")
    return days.pop()


def _time(text: str) -> str:
    with suppress(ValueError):
        seconds, offset = time_cells.time_of_day(f"{text}:00" if text.isdecimal() else text)
        if not seconds % 60 and offset == time_cells.NO_OFFSET:
            return f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
    raise CellError("must be a local time of day, such as 16:30")


def _choice(text: str, key: SheetKey) -> str:
    """Return the choice that a text spells. Any other is left for the model to refuse, with its choices."""
    name = words.folded(text).replace("-", " ")
    return next((choice for choice in key.choices if words.folded(choice) == name), text)


def _several(text: str, key: SheetKey) -> list[Any]:
    """Return the values that a cell lists. Days and months may be ranges, such as Mon-Fri or 11-2."""
    text = re.sub(r"\s*(?:-|\u2013| to | bis )\s*", "-", re.sub(r"(?i)rest day", "rest_day", text))
    cycle: list[Any] = WEEK if WEEK[0] in key.choices else [*range(1, 13)] * (key.path[-1] == "months")
    values = []
    for part in re.findall(r"[^\s,;/]+", text):
        ends = [_in_cycle(end, cycle) for end in part.split("-")]
        if len(ends) > 2 or None in ends:
            values.append(_choice(part, key))
        else:
            first, last = ends[0] or 0, ends[-1] or 0
            values += [cycle[(first + n) % len(cycle)] for n in range((last - first) % len(cycle) + 1)]
    return values


def _in_cycle(text: str, cycle: list[Any]) -> int | None:
    """Return the position of a weekday or a month, by its number or by the beginning of its name."""
    name = words.folded(text).rstrip(".")
    if cycle is WEEK:
        days = (n for names in WEEK_NAMES for n, day in enumerate(names.split()) if day.startswith(name))
        return next(days, None) if len(name) > 1 else None
    months = (
        n for n in range(len(cycle)) if name.lstrip("0") == str(n + 1) or time_cells.MONTHS[n].match(name)
    )
    return next(months, None)
