"""This module puts one channel's rows in order of time, with each time once."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from commonwatt.schema import Flags

# `stamp` and `later` differ for a local time that happened twice. `seconds` is 0 unless the row gives it.
ROW = np.dtype([*((name, np.int64) for name in ("line", "stamp", "later", "seconds")), ("value", np.float64)])
Rows: TypeAlias = NDArray[Any]
SHORTEST_DAY = 23 * 3600


class RowFault(Exception):
    """A row cannot be used. The message continues a sentence that begins with the channel's name."""

    def __init__(self, cause: str, line: int) -> None:
        super().__init__(cause)
        self.line = line


def is_blank(rows: Rows) -> Flags:
    blank: Flags = np.isnan(rows["value"])
    return blank


def in_order(rows: Rows, *, strict: bool = True) -> Rows:
    """Sort rows by time and drop repeats. Of two values for one time the first holds, unless `strict`."""
    rows = _resolve_repeated_hour(rows)
    if (np.diff(rows["stamp"]) > 0).all():
        return rows
    long = rows["seconds"] >= SHORTEST_DAY
    order = np.lexsort((is_blank(rows), ~long, rows["stamp"]))
    rows = rows[order]
    repeats = (np.diff(rows["stamp"]) == 0) & ~np.diff(long[order])
    differs = np.logical_or.reduce([np.diff(rows[field]) != 0 for field in ("seconds", "value")])
    for row in np.flatnonzero(repeats & differs & ~is_blank(rows)[1:] & strict)[:1]:
        cause = f"has other values for the same time on line {rows['line'][row]}; remove the wrong row"
        raise RowFault(cause, rows["line"][row + 1])
    once: Rows = rows[np.append(True, ~repeats)]
    return once


def is_total(rows: Rows) -> Flags:
    """Mark the rows of a day or more that have shorter rows inside them, and so are totals."""
    long = rows["seconds"] >= SHORTEST_DAY
    if not long.any():
        return long
    short = rows["stamp"][~long]
    ends = rows["stamp"] + rows["seconds"] - 3600  # The day may be one of 23 hours.
    holding: Flags = long & (np.searchsorted(short, ends) > np.searchsorted(short, rows["stamp"]))
    return holding


def _resolve_repeated_hour(rows: Rows) -> Rows:
    """Tell the two passes through autumn's repeated hour apart, which only the order of the file can do."""
    ambiguous = rows["stamp"] != rows["later"]
    if not ambiguous.any():
        return rows
    newest_first = np.sign(np.diff(rows["stamp"])).sum() < 0
    if newest_first:
        rows, ambiguous = rows[::-1], ambiguous[::-1]
    settled, certain = rows.copy(), rows["stamp"][~ambiguous]
    for stamp in np.unique(rows["stamp"][ambiguous]):
        same = np.flatnonzero(rows["stamp"] == stamp)
        copies = np.sum(certain == certain[np.argmin(abs(certain - stamp))]) if len(certain) else 1
        second_pass = same[_second_pass(rows, same, int(copies))]
        settled["stamp"][second_pass] = rows["later"][second_pass]
    return settled


def _second_pass(rows: Rows, same: np.ndarray, copies: int) -> Flags:
    """Mark those rows of one local time that belong to the second pass through the repeated hour.

    `copies` is how often the file repeats an ordinary row nearby.
    """
    values = np.nan_to_num(rows["value"][same], nan=np.inf)
    if (other := np.asarray(values != values[0])).any():
        return other
    if len(same) > copies:
        return np.arange(len(same)) > 0
    # The time is there once: it is of the second pass if the clock has gone back by then.
    row, before = rows[same[0]], rows[: same[0]]
    that_hour = (before["stamp"] != before["later"]) & (abs(before["stamp"] - row["stamp"]) < 3 * 3600)
    return np.full(len(same), (np.diff(np.append(before["stamp"][that_hour], row["stamp"])) < 0).any())
