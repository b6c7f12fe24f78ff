"""Among messages without a time, those that waited in a queue are told from those that were just sent.

Of a backlog only the last counts are of use. A pause does not show that it has ended, as the pause may be
ours. So its counts are kept until a message comes on its own, or nothing has come while we were listening.
"""

import math
from typing import NamedTuple

from commonwatt_adapters.broker.delivery import CONNECTING_SECONDS, Delivery
from commonwatt_adapters.configuration.gateway_mapping import REGISTERS
from commonwatt_adapters.sources.gateways.sums import Values

# A queue may also empty after a silence in which a bridge was down.
SILENCE_SECONDS = 600
# Its messages come faster than any meter sends, and not for ever.
APART_SECONDS, LONGEST_SECONDS = 0.8, 300
# A backlog is over once we have listened for this long and heard no more of it.
QUIET_SECONDS = 30


class StampedValues(NamedTuple):
    """This holds a quantity, the values that came with it, and the time of their arrival."""

    quantity: str
    values: Values
    at: int
    estimated: bool = False


class Bursts:
    """A burst is a gateway's messages after a wait, a silence or a backlog, up to the next pause."""

    def __init__(self) -> None:
        self._heard_at = self._connecting_until = -math.inf
        self._topics: set[str] = set()
        self._lasted = 0.0
        self._undated: dict[str, StampedValues] = {}
        self._last_counts: dict[str, StampedValues] = {}
        self.is_backlog = False

    def hear(self, delivery: Delivery) -> list[StampedValues]:
        """Note a message's arrival, and return what that settles of the earlier ones."""
        now = delivery.received_at
        settled = self._end_burst(now - delivery.waited)
        if (
            self._topics
            or self._last_counts
            or delivery.may_have_waited
            or now - self._heard_at > SILENCE_SECONDS
        ):
            if self._topics and not delivery.waited:
                self._lasted += min(now - self._heard_at, APART_SECONDS)
            self.is_backlog |= delivery.may_have_waited or delivery.topic in self._topics
            self._topics.add(delivery.topic)
        self._heard_at, self._connecting_until = now, delivery.connected_at + CONNECTING_SECONDS
        return settled

    def keeps(self, values: Values, now: float) -> bool:
        """Keep values without a time if they belong to a burst, and return whether they do."""
        if self._topics:
            self._undated |= {quantity: StampedValues(quantity, values, int(now)) for quantity in values}
        return bool(self._topics)

    def forget(self, values: Values) -> None:
        """Drop what is kept of these quantities, as newer values have come with a time."""
        for quantity in values:
            self._undated.pop(quantity, None)
            self._last_counts.pop(quantity, None)

    def due(self, listened_until: float) -> list[StampedValues]:
        """Return what is settled, given that all messages from before that time have been heard."""
        if not (self._topics or self._last_counts):
            return []
        settled = self._end_burst(listened_until)
        if not self._topics and listened_until >= self._heard_at + QUIET_SECONDS:
            settled += self._end_backlog()
        return settled

    def cut_short(self) -> None:
        """Drop a backlog whose rest is still at the broker, so that its counts are not the last."""
        self._last_counts = {}
        if self.is_backlog:
            self._undated = {}

    def _end_burst(self, until: float) -> list[StampedValues]:
        is_endless = self._lasted >= LONGEST_SECONDS and until >= self._heard_at
        has_paused = until >= max(self._heard_at + APART_SECONDS, self._connecting_until)
        if not self._topics or not (has_paused or is_endless):
            return []
        undated, was_backlog = self._undated, self.is_backlog
        self._topics, self._undated, self.is_backlog = set(), {}, False
        if not was_backlog:
            for quantity in self._last_counts.keys() & undated.keys():
                if (
                    undated[quantity].at - self._last_counts[quantity].at < QUIET_SECONDS
                ):  # It may be the last.
                    self._last_counts[quantity] = undated.pop(quantity)._replace(estimated=True)
            return [*self._end_backlog(), *undated.values()]
        self._last_counts |= {q: undated[q]._replace(estimated=True) for q in REGISTERS if q in undated}
        return self._end_backlog() if is_endless or not self._last_counts else []

    def _end_backlog(self) -> list[StampedValues]:
        last, self._last_counts, self._lasted = self._last_counts, {}, 0.0
        return list(last.values())
