"""New readings change the energy of their own time, and a register also that up to its neighbours."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS, slot_start
from commonwatt.metering.bulk.columns import Window
from commonwatt.metering.bulk.registers import reaches
from commonwatt.metering.registers import reach
from commonwatt.operations.energy.scan import Scan
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import ReadingsStored
from commonwatt.schema import Integers


def changed_spans(ledger: Ledger, stored: Iterable[ReadingsStored]) -> dict[tuple[int, int], set[str]]:
    """Return the spans of time whose energy these readings may have changed, each with its meters."""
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


def _reaches(ledger: Ledger, meters: Sequence[str], new: Integers) -> Iterator[tuple[str, tuple[int, int]]]:
    """Widen each meter's first and last new instant to the span whose energy they can change."""
    window = Window(slot_start(new.min()), slot_start(new.max()) + SLOT_SECONDS)
    scan, spans = Scan[Integers](ledger, meters), new.copy()
    scan.queue(window, lambda rows: partial(reaches, new_spans=new[rows]))
    for rows, widened in scan.bulk_results():
        spans[rows] = widened
    for rows, stored in scan.irregular(window.start, window.end):
        spans[rows] = [reach(stored[meters[row]], *new[row].tolist()) for row in rows.tolist()]
    return zip(meters, zip(*spans.T.tolist(), strict=True), strict=True)
