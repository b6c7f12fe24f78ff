"""Each topic may send only so much, so that one that floods cannot slow a dispatch down.

Each limit is far above a real backfill, and the counts begin again at each start. A limit is on how fast a
topic sends, so messages that waited for us are credited with the time that they may have waited.
"""

from collections.abc import Hashable, Sequence

from commonwatt.calendar import DAY_SECONDS, HOUR_SECONDS
from commonwatt.metering.readings import Readings, joined
from commonwatt.operations.records import BidReceived, Record, SeriesReceived
from commonwatt_adapters.sources.mqtt.incoming import MessageContent

# A burst may be the whole of Mosquitto's queue.
BURST, PER_MINUTE = 1_000_000, 120
# Each dispatch reads all the readings, forecasts, sessions and bids that are about its day.
RECENT_BURST = 100_000  # This is more than one a second.
RECORDS_BURST, RECORDS_PER_MINUTE = 2000, 2
# A message is useless if nothing of it is taken. Those count only where a batch has `DENSE` on one topic.
USELESS_BURST, DENSE = 20_000, 100

TOO_OFTEN = f"this topic has used up {BURST:,} readings at once; send at most {PER_MINUTE} a minute"
TOO_DENSE = (
    f"this topic has used up {RECENT_BURST:,} readings of the last day; send at most {PER_MINUTE} a minute"
)
TOO_MANY_RECORDS = (
    f"this topic has used up {RECORDS_BURST:,} messages about one day;"
    f" send at most {RECORDS_PER_MINUTE} a minute"
)


class LeakyBuckets:
    """Each sender has a leaky bucket. The message that fills one is still taken whole."""

    def __init__(self, burst: int, per_minute: int) -> None:
        self._seconds_each = 60 / per_minute
        self._seconds_full = burst * self._seconds_each
        # These say for each sender when its bucket will be empty, before this batch and with it.
        self._empty_at: dict[Hashable, float] = {}
        self._pending: dict[Hashable, float] = {}
        self._now = self._since = self._swept_at = 0.0
        self._full_at = self._seconds_full

    def begin(self, now: float, since: float) -> None:
        """Begin a batch that was sent between `since` and `now`.

        One that the ledger refused is interpreted again, and must not be charged twice.
        """
        self._pending, self._since = {}, min(since, now)
        # What was charged on a clock that has since been set back would last for too long.
        if now < self._now - self._seconds_full / 4:
            self._empty_at, self._swept_at = {}, now
        elif now > self._swept_at + HOUR_SECONDS:
            self._empty_at = {sender: at for sender, at in self._empty_at.items() if at > self._since}
            self._swept_at = now
        self._now, self._full_at = now, now + self._seconds_full

    def is_full(self, sender: Hashable) -> bool:
        return (self._pending.get(sender) or self._empty_at.get(sender, 0.0)) >= self._full_at

    def add(self, sender: Hashable, amount: float) -> None:
        """Add to a sender's bucket, which no message can keep full for more than an hour."""
        at = self._pending.get(sender) or self._empty_at.get(sender, 0.0)
        at = (at if at > self._since else self._since) + amount * self._seconds_each
        self._pending[sender] = at if at < self._full_at else min(at, self._full_at + HOUR_SECONDS)

    def commit(self) -> None:
        self._empty_at |= self._pending


class RateLimits:
    def __init__(self) -> None:
        self._traffic = LeakyBuckets(BURST, PER_MINUTE)
        self._recent = LeakyBuckets(RECENT_BURST, PER_MINUTE)
        self._records = LeakyBuckets(RECORDS_BURST, RECORDS_PER_MINUTE)
        self._useless = LeakyBuckets(USELESS_BURST, PER_MINUTE)
        self.buckets = self._traffic, self._recent, self._records, self._useless

    def refusal(self, sender: Hashable) -> str | None:
        """Return why the sender's next message is not to be read, if it has reached a limit."""
        if self._traffic.is_full(sender):
            return TOO_OFTEN
        return TOO_DENSE if self._recent.is_full(sender) else None

    def charge(self, topic: str, content: MessageContent, size: int, now: float) -> str | None:
        """Charge a message to its topic, and return why its records are refused, if they are.

        A short message that says nothing is free, so that made-up topics take no memory.
        """
        readings = content.readings
        cost = max(readings.offered, size / 1000)
        if len(kept := joined([readings.valid, readings.early]) if len(readings.early) else readings.valid):
            self.charge_readings(topic, kept, now, cost)
        elif content.records or size > 1000:
            self._traffic.add(topic, cost)
        return self._charge_by_day(topic, content.records, int(now)) if content.records else None

    def charge_readings(self, sender: Hashable, some: Readings, now: float, cost: float = 0) -> None:
        self._traffic.add(sender, cost or len(some))
        starts, since = some["start"], now - DAY_SECONDS
        # Most messages have one reading, which numpy is slow to compare.
        self._recent.add(sender, starts.item() > since if len(some) == 1 else int((starts > since).sum()))

    def floods(self, topic: str, useless: int, uncharged: int) -> bool:
        """Charge a batch's useless and uncharged messages on a topic, and return whether the topic floods.

        Only a dense sender is remembered, so that made-up topics take no memory.
        """
        if useless >= DENSE:
            self._useless.add(topic, useless)
        if uncharged >= DENSE:
            self._traffic.add(topic, uncharged)
        return self._useless.is_full(topic) or self._traffic.is_full(topic)

    def _charge_by_day(self, topic: str, records: Sequence[Record], now: int) -> str | None:
        """Charge each record to the day that it is about, so that a backfill of any length passes."""
        costs: dict[tuple[str, int], float] = {}
        for record in records:
            about = topic, min(max(record.start, now), record.end) // DAY_SECONDS
            costs[about] = costs.get(about, 0.9) + 0.1 + _numbers(record) / 1000
        if any(map(self._records.is_full, costs)):
            return TOO_MANY_RECORDS
        if max(costs.values()) > RECORDS_BURST / 4:
            return "the list has thousands of entries about one day; send only what holds"
        for about, cost in costs.items():
            self._records.add(about, cost)
        return None


def _numbers(record: Record) -> int:
    if isinstance(record, BidReceived):
        return 10 * len(record.curve)
    return len(record.values) if isinstance(record, SeriesReceived) else 0
