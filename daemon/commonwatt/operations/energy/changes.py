"""Which stretches of time new readings change. A register bears on the time up to its neighbours."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS, slot_start
from commonwatt.metering.bulk.columns import Window
from commonwatt.metering.bulk.registers import reaches
from commonwatt.metering.registers import reach
from commonwatt.operations.energy.runs import chunks
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import ReadingsStored
from commonwatt.schema import Integers


def changed_spans(ledger: Ledger, stored: Iterable[ReadingsStored]) -> dict[tuple[int, int], set[str]]:
    """The spans of time whose energy these readings may have changed, each with its meters."""
    changed: dict[tuple[int, int], set[str]] = defaultdict(set)
    instants: dict[str, tuple[int, int]] = {}
    for record in stored:
        for meter, span in record.intervals.items():
            changed[span].add(meter)
        for meter, span in record.instants.items():
            first, last = instants.get(meter, span)
            instants[meter] = min(first, span[0]), max(last, span[1])
    together = defaultdict(list)
    for meter, (first, last) in instants.items():
        together[first // DAY_SECONDS, last // DAY_SECONDS].append(meter)
    for meters in together.values():
        for meter, span in _reaches(ledger, meters, np.array([instants[meter] for meter in meters])):
            changed[span].add(meter)
    return changed


def _reaches(ledger: Ledger, meters: Sequence[str], news: Integers) -> Iterator[tuple[str, tuple[int, int]]]:
    for rows in chunks(np.arange(len(meters)), _window(news)):
        some, window = [meters[row] for row in rows.tolist()], _window(news[rows])
        spans, is_odd = reaches(ledger.extract(some, window), news[rows])
        for row in np.flatnonzero(is_odd).tolist():
            (around,) = ledger.readings([some[row]], window.start, window.end).values()
            spans[row] = reach(around, *news[rows[row]].tolist())
        yield from zip(some, zip(*spans.T.tolist(), strict=True), strict=True)


def _window(news: Integers) -> Window:
    return Window(slot_start(news.min()), slot_start(news.max()) + SLOT_SECONDS)
