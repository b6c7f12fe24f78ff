"""An extract has rows of readings as they were fetched. Any worker can unpack it, without a database."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Any

import numpy as np

from commonwatt.metering.bulk.columns import Columns, Window
from commonwatt.metering.readings import READING
from commonwatt.schema import Flags, Integers
from commonwatt_adapters.ledger.packing import Packed, counts_of

FIELDS = "start", "seconds", "import_mwh", "export_mwh", "estimated", "entry"
# Arrays of this many values stay in the processor's cache.
VALUES_AT_ONCE = 60_000


@dataclass(frozen=True)
class RowExtract:
    window: Window
    up_to: int
    meters: int
    meter: Integers
    """By row, from 0 to below `meters`."""
    packed: Flags
    data: Sequence[bytes]

    def parts(self) -> Iterator[Columns]:
        counts = np.fromiter(map(len, self.data), np.int64, len(self.data)) // READING.itemsize
        counts[self.packed] = counts_of(list(compress(self.data, self.packed.tolist())))
        values = np.maximum(np.bincount(self.meter, counts, self.meters), self.window.slots)
        firsts = np.flatnonzero(np.diff((values.cumsum() - values) // VALUES_AT_ONCE, prepend=-1))
        order = self.meter.argsort(kind="stable")
        for first, stop in pairwise([*firsts.tolist(), self.meters]):
            rows = order[slice(*np.searchsorted(self.meter, [first, stop], sorter=order))]
            closed, loose = rows[self.packed[rows]], rows[~self.packed[rows]]
            rows = np.concatenate([closed, loose])
            meter = (self.meter[rows] - first).repeat(counts[rows])
            yield Columns(stop - first, meter, *self._fields(closed, loose))

    def _fields(self, closed: Integers, loose: Integers) -> list[Any]:
        stored = np.frombuffer(b"".join([self.data[row] for row in loose.tolist()]), READING)
        if not len(closed):
            return [stored[name].copy() for name in FIELDS]
        packed = Packed([self.data[row] for row in closed.tolist()])
        if not len(loose):
            return [packed.field(name) for name in FIELDS]
        return [np.concatenate([packed.field(name), stored[name]]) for name in FIELDS]
