"""This module prints tables, sentences and progress as plain text, for a terminal or a pipe."""

import json
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Sequence, Sized
from typing import TypeVar

from rich.cells import cell_len
from rich.console import Console
from rich.progress import track

T = TypeVar("T")

WIDTH = 100
PROGRESS_SECONDS = 10


def say(text: str = "") -> None:
    print(textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False), flush=True)


def heading(text: str) -> None:
    print(f"\n\033[1m{text}\033[0m" if sys.stdout.isatty() else f"\n{text}", flush=True)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print the first column flush left and the others flush right. No cell is ever cut short."""
    cells = [["".join(c if c.isprintable() else " " for c in cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        figures = (pad + cell for pad, cell in zip(pads[1:], row[1:], strict=True))
        print("  ".join([row[0] + pads[0], *figures]).rstrip())
    sys.stdout.flush()


def with_progress(items: Iterable[T], doing: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, and show the progress on standard error.

    A terminal gets a bar. Anything else gets a line now and then, once the work has become long.
    """
    total = len(items) if isinstance(items, Sized) else total
    if sys.stderr.isatty():
        yield from track(items, doing, total, console=Console(stderr=True), transient=True)
        return
    printed_at = time.monotonic()
    for done, item in enumerate(items):
        if done and time.monotonic() - printed_at > PROGRESS_SECONDS:
            print(f"{doing}: {done} of {total}", file=sys.stderr, flush=True)
            printed_at = time.monotonic()
        yield item
