"""Telling messages that waited in a queue from those that were just sent, by when they arrive."""

# A queue empties right after we connect, or after a silence in which a bridge was down.
CONNECTING_SECONDS, SILENCE_SECONDS = 10, 600
# Its messages come faster than any meter sends, and not for ever.
APART_SECONDS, LONGEST_SECONDS = 0.8, 300


class Burst:
    """The messages of one gateway that follow a connection or a silence, up to the first pause."""

    def __init__(self, now: float, connected_at: float) -> None:
        self._began = self._last = now
        self._connecting_until = connected_at + CONNECTING_SECONDS
        self._topics: set[str] = set()
        self.is_backlog = now < self._connecting_until

    def add(self, topic: str, now: float) -> None:
        self.is_backlog |= topic in self._topics
        self._topics.add(topic)
        self._last = now

    def is_over(self, now: float) -> bool:
        pause = max(self._last + APART_SECONDS, self._connecting_until)
        return now >= min(pause, self._began + LONGEST_SECONDS)
