"""Messages wait here between the broker and the ledger. One is acknowledged only once it is stored."""

import math
import threading
import time
from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import structlog

from commonwatt.operations.ports import Clock
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.host.background import BackgroundThread
from commonwatt_adapters.sources.mqtt.intake import Intake
from commonwatt_adapters.sources.mqtt.lag import STALL_SECONDS

log = structlog.get_logger()

# A batch is one transaction, for which every other writer waits.
BATCH, BATCH_BYTES = 5000, 2**20
CAPACITY, CAPACITY_BYTES = 10_000, 32 * 2**20
# A broker holds messages back while so many are unacknowledged: 256 or more as we set it, or 20 by default.
CROWD, SMALLEST_WINDOW = 200, 20
# A broker answers acknowledgements with more of its queue within this time.
REFILL_SECONDS = 0.2
MIDS = 2**16 - 1


class Unstored(NamedTuple):
    """This is a message that waits in the inbox, with what it takes to acknowledge it."""

    delivery: Delivery
    connection: int
    mid: int
    """Its packet id, or 0 if it needs no acknowledgement."""
    is_wanted: bool


class Inbox:
    """When it is full the connection is not read, so the rest waits at the broker, whatever its QoS.

    Mosquitto ends a connection that is not read for 45 s, and the embedded broker one that it cannot write to
    for an hour. Messages at QoS 0 that were on their way are then lost.
    """

    def __init__(
        self,
        intake: Intake,
        clock: Clock,
        on_wake: Callable[[], None],
        on_stored: Callable[[Sequence[Unstored]], None],
    ) -> None:
        """Call `on_wake` whenever the storing thread wakes, and `on_stored` after each commit."""
        self._intake, self._clock, self._on_wake, self._on_stored = intake, clock, on_wake, on_stored
        self._waiting: list[Unstored] = []
        self._bytes, self._closed = 0, False
        self._change, self._storing = threading.Condition(), threading.Lock()
        self.capacity, self.is_held = CAPACITY, False
        self._moved_at, self._crowd_stored_at, self.has_turned_away = time.monotonic(), -math.inf, False
        self._gathered: list[Unstored] | None = None

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def is_crowded(self) -> bool:
        """Return whether the broker may be holding messages back until these are acknowledged."""
        count = len(self._waiting)
        is_stuck = count >= SMALLEST_WINDOW and time.monotonic() - self._moved_at > STALL_SECONDS
        return count >= CROWD or is_stuck

    @property
    def has_backlog(self) -> bool:
        """Return whether it is crowded, or was a moment ago, so that the broker has yet to send more."""
        return self.is_crowded or time.monotonic() < self._crowd_stored_at + REFILL_SECONDS

    def gather(self) -> None:
        """Keep new messages at QoS 1 aside until `put_in_order`, as older ones may yet be delivered again."""
        self.put_in_order()
        self._gathered = []

    def put_in_order(self) -> None:
        """Pass on what was gathered: first what was delivered before, in the order of its packet ids."""
        gathered, self._gathered = self._gathered or [], None
        again = [message for message in gathered if message.delivery.redelivered]
        if again:
            lowest = again[0].mid - MIDS // 2  # Ids begin again after the highest.
            again.sort(key=lambda message: (message.mid - lowest) % MIDS)
        self.put([*again, *(message for message in gathered if not message.delivery.redelivered)])

    def open(self) -> None:
        self.storer = BackgroundThread("intake", self._store)

    def close(self, is_more_expected: Callable[[], bool]) -> None:
        """Store what has come. `is_more_expected` is asked then, and says whether the broker has more."""
        with self._change:
            self._closed = True
            self._change.notify_all()
        self.storer.stop()
        if self._storing.acquire(blocking=False):
            try:
                self._intake.store_held(
                    math.inf, is_cut_short=bool(self._waiting or self._gathered) or is_more_expected()
                )
            except Exception:
                log.exception("the gateways' last readings were not stored")

    def put(self, messages: Sequence[Unstored]) -> None:
        """Add the messages in their order, and wait for as long as the inbox is full."""
        if (gathered := self._gathered) is not None:
            gathered += [message for message in messages if message.mid]
            messages = [message for message in messages if not message.mid]
        while messages:
            with self._change:
                self._change.wait_for(self._can_go_on)
                if self._closed:
                    self.has_turned_away = True
                    return
                was_empty, free = not self._waiting, self.capacity - len(self._waiting)
                fitting, messages = messages[:free], messages[free:]
                self._waiting += fitting
                self._bytes += sum(_sizes(fitting))
            if was_empty:  # Otherwise the storer is at work, or has failed and tries again at the next tick.
                self._moved_at = time.monotonic()
                self.storer.wake()

    def _can_go_on(self) -> bool:
        return self._closed or (len(self._waiting) < self.capacity and self._bytes < CAPACITY_BYTES)

    def _store(self) -> None:
        """Store all that waits. If the ledger fails, the batch stays in line."""
        with self._storing:
            self._on_wake()
            while not self.is_held and self._waiting:
                batch, size = self._next_batch()
                self._intake.store([message.delivery for message in batch if message.is_wanted])
                self._moved_at = time.monotonic()
                if len(batch) >= CROWD:
                    self._crowd_stored_at = self._moved_at
                with self._change:
                    del self._waiting[: len(batch)]
                    self._bytes -= size
                    self._change.notify_all()
                self._on_stored(batch)
            now = self._clock.now()
            if not self._waiting:
                self._intake.store_held(now)

    def _next_batch(self) -> tuple[list[Unstored], int]:
        """Return the oldest messages, up to the one that fills a batch, and their size."""
        with self._change:
            oldest = self._waiting[:BATCH]
        sizes = list(accumulate(_sizes(oldest)))
        last = min(bisect_left(sizes, BATCH_BYTES), len(oldest) - 1)
        return oldest[: last + 1], sizes[last]


def _sizes(messages: Sequence[Unstored]) -> list[int]:
    return [len(message.delivery.payload) + len(message.delivery.topic) for message in messages]
