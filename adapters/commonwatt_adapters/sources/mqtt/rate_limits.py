"""How much one topic may send, so that one that floods cannot slow a dispatch down.

Each limit is far above a real backfill, and the counts begin again at each start. A limit is on how fast a
topic sends, so messages that waited for us are credited with the time that they may have waited.
"""

from collections.abc import Hashable

import numpy as np

from commonwatt.calendar import DAY_SECONDS
from commonwatt.metering.readings import Readings, joined
from commonwatt.operations.records import BidReceived, Record, SeriesReceived
from commonwatt_adapters.sources.mqtt.incoming import Heard

# A burst may be the whole of Mosquitto's queue.
BURST, PER_MINUTE = 1_000_000, 120
# Each dispatch reads all the readings, forecasts, sessions and bids that are about its day.
RECENT_BURST = 100_000  # More than one a second.
RECORDS_BURST, RECORDS_PER_MINUTE = 2000, 2
# Messages of which nothing can be used. They count only where a batch has at least `DENSE` on one topic.
USELESS_BURST, DENSE = 20_000, 100

TOO_OFTEN = f"this topic has used up {BURST:,} readings at once; send at most {PER_MINUTE} a minute"
TOO_DENSE = (
    f"this topic has used up {RECENT_BURST:,} readings of the last day; send at most {PER_MINUTE} a minute"
)
TOO_MANY_RECORDS = (
    f"this topic has used up {RECORDS_BURST:,} messages about one day;"
    f" send at most {RECORDS_PER_MINUTE} a minute"
)

HOUR_SECONDS = 3600


class Allowance:
    """A leaky bucket for each sender. The message that fills one is still taken whole."""

    def __init__(self, burst: int, per_minute: int) -> None:
        self._seconds_each = 60 / per_minute
        self._full = burst * self._seconds_each
        # For each sender, when its bucket will be empty.
        self._empty_at: dict[Hashable, float] = {}
        self._pending: dict[Hashable, float] = {}
        self._now = self._since = self._swept_at = 0.0

    def begin(self, now: float, since: float) -> None:
        """Begin a batch that was sent between `since` and `now`.

        One that the ledger refused is heard again, and must not be paid for twice.
        """
        self._pending, self._since = {}, min(since, now)
        # What was spent on a clock that has since been set back would last for too long.
        if now < self._now - self._full / 4:
            self._empty_at, self._swept_at = {}, now
        elif now > self._swept_at + HOUR_SECONDS:
            self._empty_at = {sender: at for sender, at in self._empty_at.items() if at > self._since}
            self._swept_at = now
        self._now = now

    def is_spent(self, sender: Hashable) -> bool:
        return (self._pending.get(sender) or self._empty_at.get(sender, 0)) >= self._now + self._full

    def spend(self, sender: Hashable, amount: float) -> None:
        since = max(self._pending.get(sender) or self._empty_at.get(sender, 0), self._since)
        latest = self._now + self._full + HOUR_SECONDS
        self._pending[sender] = min(since + amount * self._seconds_each, latest)

    def commit(self) -> None:
        self._empty_at |= self._pending


class RateLimits:
    def __init__(self) -> None:
        self._traffic = Allowance(BURST, PER_MINUTE)
        self._recent = Allowance(RECENT_BURST, PER_MINUTE)
        self._records = Allowance(RECORDS_BURST, RECORDS_PER_MINUTE)
        self._useless = Allowance(USELESS_BURST, PER_MINUTE)
        self.allowances = self._traffic, self._recent, self._records, self._useless

    def refusal(self, sender: Hashable) -> str | None:
        if self._traffic.is_spent(sender):
            return TOO_OFTEN
        return TOO_DENSE if self._recent.is_spent(sender) else None

    def spend_readings(self, sender: Hashable, some: Readings, now: float, at_least: float = 0) -> None:
        self._traffic.spend(sender, max(len(some), at_least))
        self._recent.spend(sender, int(np.count_nonzero(some["start"] > now - DAY_SECONDS)))

    def floods(self, topic: str, useless: int, unrationed: int) -> bool:
        """After a batch with so many of each. Only a dense sender is remembered, whatever its topic."""
        if useless >= DENSE:
            self._useless.spend(topic, useless)
        if unrationed >= DENSE:
            self._traffic.spend(topic, unrationed)
        return self._useless.is_spent(topic) or self._traffic.is_spent(topic)

    def charged(self, topic: str, heard: Heard, size: int, now: float) -> Heard:
        """A short message that says nothing is free, so that made-up topics take no memory."""
        cost = max(heard.items, size / 1000)
        if kept := [*heard.readings.values(), *(heard.early or {}).values()]:
            self.spend_readings(topic, joined(kept) if heard.early else kept[0], now, cost)
        if not kept and (heard.records or size > 1000):
            self._traffic.spend(topic, cost)
        return self._by_day(topic, heard, int(now)) if heard.records else heard

    def _by_day(self, topic: str, heard: Heard, now: int) -> Heard:
        """By the day that each record is about, so that a backfill of any length passes."""
        costs: dict[tuple[str, int], float] = {}
        for record in heard.records:
            about = topic, min(max(record.start, now), record.end) // DAY_SECONDS
            costs[about] = costs.get(about, 0.9) + 0.1 + _numbers(record) / 1000
        if any(map(self._records.is_spent, costs)):
            return Heard(rejected=TOO_MANY_RECORDS)
        if max(costs.values()) > RECORDS_BURST / 4:
            return Heard(rejected="the list has thousands of entries about one day; send only what holds")
        for about, cost in costs.items():
            self._records.spend(about, cost)
        return heard


def _numbers(record: Record) -> int:
    if isinstance(record, BidReceived):
        return 10 * len(record.curve)
    return len(record.values) if isinstance(record, SeriesReceived) else 0
