"""Messages between the broker and the ledger. One is acknowledged only once it is stored."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import structlog

from commonwatt.operations.ports import Clock
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.host.background import BackgroundThread
from commonwatt_adapters.sources.mqtt.intake import Intake
from commonwatt_adapters.sources.mqtt.lag import STALL_SECONDS

log = structlog.get_logger()

# A batch is one transaction, for which every other writer waits.
BATCH, BATCH_BYTES = 2000, 2**20
ROOM, ROOM_BYTES = 10_000, 32 * 2**20
# A broker holds messages back while so many are unacknowledged: 256 or more as we set it, or 20 by default.
CROWD, SMALLEST_WINDOW = 200, 20
MIDS = 2**16 - 1


class Parcel(NamedTuple):
    delivery: Delivery
    connection: int
    mid: int
    qos: int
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
        tend: Callable[[], None],
        stored: Callable[[Sequence[Parcel]], None],
    ) -> None:
        """`tend` is called whenever the storer wakes, and `stored` after each commit."""
        self._intake, self._clock, self._tend, self._stored = intake, clock, tend, stored
        self._waiting: deque[Parcel] = deque()
        self._bytes, self._closed = 0, False
        self._change, self._storing = threading.Condition(), threading.Lock()
        self.room, self.is_held = ROOM, False
        self._moved_at, self.has_turned_away = time.monotonic(), False
        self._gathered: list[Parcel] | None = None

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def is_crowded(self) -> bool:
        """Whether the broker may be holding messages back until these are acknowledged."""
        count = len(self._waiting)
        is_stuck = count >= SMALLEST_WINDOW and time.monotonic() - self._moved_at > STALL_SECONDS
        return count >= CROWD or is_stuck

    def gather(self) -> None:
        """Keep new messages at QoS 1 aside until `put_in_order`, as older ones may yet be delivered again."""
        self.put_in_order()
        self._gathered = []

    def put_in_order(self) -> None:
        """Pass on what was gathered: first what was delivered before, in the order of its packet ids."""
        gathered, self._gathered = self._gathered or [], None
        again = [parcel for parcel in gathered if parcel.delivery.redelivered]
        if again:
            lowest = again[0].mid - MIDS // 2  # Ids begin again after the highest.
            again.sort(key=lambda parcel: (parcel.mid - lowest) % MIDS)
        for parcel in (*again, *(parcel for parcel in gathered if not parcel.delivery.redelivered)):
            self.put(parcel)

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

    def put(self, parcel: Parcel) -> None:
        if parcel.qos and self._gathered is not None:
            self._gathered.append(parcel)
            return
        with self._change:
            while (len(self._waiting) >= self.room or self._bytes >= ROOM_BYTES) and not self._closed:
                self._change.wait()
            if self._closed:
                self.has_turned_away = True
                return
            self._waiting.append(parcel)
            self._bytes += _size(parcel)
            is_first = len(self._waiting) == 1
        if is_first:  # Otherwise the storer is at work, or has failed and tries again at the next tick.
            self._moved_at = time.monotonic()
            self.storer.wake()

    def _store(self) -> None:
        """If the ledger fails, the batch stays in line."""
        with self._storing:
            self._tend()
            while not self.is_held and (batch := self._next_batch()):
                self._intake.store([parcel.delivery for parcel in batch if parcel.is_wanted])
                with self._change:
                    for _ in batch:
                        self._bytes -= _size(self._waiting.popleft())
                    self._change.notify_all()
                self._moved_at = time.monotonic()
                self._stored(batch)
            now = self._clock.now()
            if not self._waiting:
                self._intake.store_held(now)

    def _next_batch(self) -> list[Parcel]:
        batch, size = list[Parcel](), 0
        with self._change:
            for parcel in self._waiting:
                batch.append(parcel)
                if len(batch) == BATCH or (size := size + _size(parcel)) >= BATCH_BYTES:
                    break
        return batch


def _size(parcel: Parcel) -> int:
    return len(parcel.delivery.payload) + len(parcel.delivery.topic)
