"""A table is held by columns. Each keeps a text once, so that memory grows with its distinct cells."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, islice
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from commonwatt.schema import Refused

Indices = NDArray[Any]
TEXTS_REMEMBERED = 400_000


@dataclass(eq=False)
class Column:
    name: str
    codes: Indices
    packs: list[str]
    """The texts that the codes count through, with a NUL between them."""

    def texts(self) -> Iterator[str]:
        for pack in self.packs:
            yield from (cleaned(text) for text in pack.split("\0"))

    def each(self, read: Callable[[str], object], dtype: DTypeLike) -> NDArray[Any]:
        """Return the result of `read` for each distinct text, indexed by code and not by row."""
        return np.fromiter(map(read, self.texts()), dtype)

    @cached_property
    def sample(self) -> list[str]:
        return [text for text in islice(self.texts(), 400) if text]

    @cached_property
    def _listed(self) -> list[str]:
        return list(self.texts())

    def cell(self, row: int) -> str:
        return self._listed[int(self.codes[row])]

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Return whether at least half of the filled cells pass a test.

        The cells are sampled from all over the table, so that a few totals or notes do not count.
        """
        codes = self.codes[:: 1 + len(self.codes) // 499]
        texts = list(islice(self.texts(), TEXTS_REMEMBERED))
        cells = [
            text for code in codes.tolist() if code < len(texts) and (text := texts[code])
        ] or self.sample
        return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)

    def derived(self, name: str, change: Callable[[str], str]) -> "Column":
        return Column(name, self.codes, ["\0".join(map(change, self.texts()))])


def cleaned(text: str) -> str:
    """Return a cell without the quotes and signs that spreadsheets put around it to keep it text."""
    text = text.strip()
    return text.strip("\ufeff\x1a=\"'").strip() if text[:1] in "\ufeff\x1a=\"'" else text.rstrip("\x1a")


class ColumnBuilder:
    def __init__(self) -> None:
        self._next, self._packs = count().__next__, list[str]()
        self._known: dict[str, int] = defaultdict(self._next)
        self._codes = bytearray()

    def add(self, cells: Iterable[str]) -> None:
        if len(self._known) > TEXTS_REMEMBERED:
            self._packs.append("\0".join(self._known))
            self._known.clear()
        self._codes += np.fromiter(map(self._known.__getitem__, cells), np.int32).tobytes()

    def built(self, name: str) -> Column:
        return Column(name, np.frombuffer(self._codes, np.int32), [*self._packs, "\0".join(self._known)])


@dataclass
class MeterTable:
    place: str
    header_line: int
    columns: list[Column]
    lines: Indices
    above: list[str]
    """The lines above the header."""
    sheet: str = ""
    separator: str = ""
    short_rows: dict[int, int] = field(default_factory=dict)
    """By line, the cells of rows that have fewer than the header."""
    by_day: bool = False

    def fault(self, cause: str, row: int | None = None) -> Refused:
        return Refused(f"{self.place}, line {self.header_line if row is None else self.lines[row]}: {cause}")

    @property
    def is_plain(self) -> bool:
        """Return whether the table is in our own format, whose meaning is fixed and needs no notes."""
        names = {
            "_".join("".join(c if c.isalnum() else " " for c in n.name).lower().split()) for n in self.columns
        }
        pair = names >= {"import_kwh", "export_kwh"} or names >= {"load_kwh", "pv_kwh"}
        ours = {"member", "meter"} & names or {c.name for c in self.columns} & {"import_kwh", "load_kwh"}
        return pair and bool(ours) and bool(names & {"time", "start", "timestamp"})


def groups(columns: list[Column], rows: Indices) -> Iterator[tuple[tuple[str, ...], Indices]]:
    """Yield each group of rows that agree in these columns, in the order of the file."""
    if not columns:
        yield (), rows
        return
    names: dict[str, int] = defaultdict(count().__next__)
    keys = columns[0].each(names.__getitem__, np.int32)[columns[0].codes[rows]]
    if len(names) < 1 << 16:
        keys = keys.astype(np.uint16)  # These sort in linear time.
    ends = np.cumsum(np.bincount(keys, minlength=len(names)))
    for name, some in zip(names, np.split(rows[np.argsort(keys, kind="stable")], ends), strict=False):
        if len(some):
            yield from (((name, *rest), fewer) for rest, fewer in groups(columns[1:], some))
