"""The broker may repeat an old message at any time, which must not undo a later correction."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from commonwatt.calendar import SLOT_SECONDS
from commonwatt.metering.readings import Readings, ends, joined
from commonwatt.operations.records import Record
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.broker.names import resembles_ours
from commonwatt_adapters.ledger.ledger import SqlLedger

# This is more than a broker can have unacknowledged.
REMEMBERED = 2**16


class RecentMessages:
    """It remembers the messages that were stored lately, so that the broker's copies of them cost nothing.

    A duplicate's flag is no proof: the embedded broker sets it on a first delivery that it had to put off.
    """

    def __init__(self) -> None:
        self._newer, self._older = set[int](), set[int]()

    def without_copies(self, batch: Sequence[Delivery]) -> tuple[list[Delivery], set[int]]:
        """Return the batch without such copies, and the hashes to `remember` once that is stored."""
        fresh, hashes = [], set[int]()
        for delivery in batch:
            digest = hash(delivery[:2])
            # A gateway's reader needs its retained values again on each connection.
            may_repeat = delivery.redelivered or (delivery.retained and resembles_ours(delivery.topic))
            if not (may_repeat and (digest in hashes or digest in self._newer or digest in self._older)):
                fresh.append(delivery)
            hashes.add(digest)
        return fresh, hashes

    def remember(self, hashes: set[int]) -> None:
        if len(self._newer) >= REMEMBERED:
            self._newer, self._older = set(), self._newer
        self._newer |= hashes


def known_in(ledger: SqlLedger) -> Callable[[Record], bool]:
    """Return a test of whether the ledger has a record. It caches, so it is good for one batch only."""

    @lru_cache(maxsize=8)
    def known(kind: type[Record], start: int, end: int) -> set[str]:
        return {entry.record.model_dump_json() for entry in ledger.find(kind, start, end)}

    return lambda record: record.model_dump_json() in known(type(record), record.start, record.end)


def without_repeats(
    ledger: SqlLedger, heard: Mapping[str, list[Readings]], repeated: Mapping[str, set[int]]
) -> dict[str, list[Readings]]:
    """Return the readings to store of each meter in `repeated`, which numbers the possible repeats.

    With a query for each message, the embedded broker would repeat faster than we could answer.
    """
    offered: dict[str, tuple[Readings, list[bool]]] = {}
    spans: dict[tuple[int, int], list[str]] = defaultdict(list)
    for meter, numbers in repeated.items():
        some = joined(heard[meter])
        doubtful = np.repeat([n in numbers for n in range(len(heard[meter]))], list(map(len, heard[meter])))
        first, last = int(some["start"][doubtful].min()), int(ends(some)[doubtful].max())
        offered[meter] = some, doubtful.tolist()
        spans[first - first % SLOT_SECONDS, last + -last % SLOT_SECONDS].append(meter)
    return {
        meter: [_fresh(known, *offered[meter])]
        for span, meters in spans.items()
        for meter, known in ledger.readings(meters, *span).items()
    }


def _fresh(known: Readings, offered: Readings, doubtful: Sequence[bool]) -> Readings:
    seen, keep = set(contents(known[np.isin(known["start"], offered["start"])])), []
    for content, may_repeat in zip(contents(offered), doubtful, strict=True):
        keep.append(not (may_repeat and content in seen))
        seen.add(content)
    fresh: Readings = offered[np.array(keep)]
    return fresh


def contents(some: Readings) -> list[tuple[float, ...]]:
    """Return what each reading says, as a key in which a missing charge or power equals another."""
    energy = (some[name].tolist() for name in ("start", "seconds", "import_mwh", "export_mwh"))
    state = (np.where(np.isnan(some[name]), np.inf, some[name]).tolist() for name in ("soc", "power_kw"))
    return list(zip(*energy, *state, strict=True))
