"""This module reads a table's numbers, which must agree on a decimal mark: 1.234 beside 0,5 is 1234."""

import math
import re
from collections.abc import Sequence

import numpy as np

from commonwatt.schema import Floats
from commonwatt_adapters.sources.files.meters.columns import Column, Indices, MeterTable

BLANKS = {"", "-", "--", "---", "\u2013", "\u2014", "n/a", "#n/a", "na", "n/e", "null", "none", "nan", "?"}
BLANKS |= {"unavailable", "unknown", "k.a.", "n.v.", "n.v.t.", "nd", "n.d."}
SUFFIX = re.compile(r"\s*[kKM]?[wW][hH]?$")
NUMBER_PATTERNS = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}'\u2019\s]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
FAULTY = np.inf
MOST = 1e12


def _without_unit(text: str) -> str:
    return SUFFIX.sub("", text).replace("\u2212", "-")


def is_number(text: str) -> bool:
    return any(spelled.fullmatch(_without_unit(text)) for spelled in NUMBER_PATTERNS.values())


def is_numeric(column: Column) -> bool:
    return column.mostly(lambda text: is_number(text) or text.lower() in BLANKS) and any(
        map(is_number, column.sample)
    )


def decimal_mark(table: MeterTable, columns: Sequence[Column], given: str | None) -> str:
    if given:
        return "," if given == "comma" else "."
    texts = [_without_unit(text) for column in columns for text in column.sample if is_number(text)]
    fits = [(text, [mark for mark in ".," if NUMBER_PATTERNS[mark].fullmatch(text)]) for text in texts]
    if proofs := [marks[0] for _, marks in fits if len(marks) == 1]:
        return max(".,", key=proofs.count)
    marked = [text for text in texts if "." in text or "," in text]
    if not marked:
        return "," if any("," in pack for column in columns for pack in column.packs) else "."
    mark = "," if "," in marked[0] else "."
    # Whole hundreds beside 1.234 suggest thousands, as does a comma that had to be quoted.
    hundreds = any(re.fullmatch(r"-?[1-9]\d\d", text) for text in texts)
    if (hundreds and table.separator) or mark == table.separator:
        cause = f"in {marked[0]} the {mark!r} could mark decimals or thousands"
        raise table.fault(f"{cause}; name the decimal mark with --decimal point or --decimal comma")
    return mark


class NumberColumn:
    """This class reads the cells of one column as numbers, with NaN for a blank."""

    def __init__(self, table: MeterTable, column: Column, mark: str, *, told: bool) -> None:
        """Unless the user has `told` the mark, 1,234 among values such as 0.5 is taken for a typing error."""
        self._rejects_thousands = not told and any(mark in text and is_number(text) for text in column.sample)
        self._table, self.column, self._mark = table, column, mark
        self._by_code = column.each(self._number, np.float64)

    def _number(self, text: str) -> float:
        if text.isascii() and text.replace(self._mark, "", 1).isdigit():
            return float(text.replace(",", "."))
        if text.lower() in BLANKS:
            return math.nan
        if not NUMBER_PATTERNS[self._mark].fullmatch(text := _without_unit(text)):
            return FAULTY
        if self._rejects_thousands and self._mark not in text and re.fullmatch(r"-?\d+[.,]\d{3}", text):
            return FAULTY
        return float(re.sub(rf"[^-+\deE{self._mark}]", "", text).replace(",", "."))

    def unchecked_at(self, rows: Indices) -> Floats:
        values: Floats = self._by_code[self.column.codes[rows]]
        return values

    def at(self, rows: Indices) -> Floats:
        values = self.unchecked_at(rows)
        for row in rows[abs(values) > MOST][:1]:
            text, need = self.column.cell(row), "it must be a number, or empty if there is no reading"
            if NUMBER_PATTERNS[self._mark].fullmatch(_without_unit(text)) and not re.fullmatch(
                r"-?\d+[.,]\d{3}", _without_unit(text)
            ):
                need = "that is not plausible"
            elif is_number(text):
                need = (
                    f"other rows have {self._mark!r}, so use one decimal mark throughout, or give --decimal"
                )
            raise self._table.fault(f"{self.column.name} is {text!r:.40}; {need}", row)
        return values
