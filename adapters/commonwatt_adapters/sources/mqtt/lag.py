"""MQTT does not say when a message was published, so we measure how long it may have waited for us."""

import time

from commonwatt_adapters.broker.delivery import CONNECTING_SECONDS

# The connection is looked at once a second, so a longer gap means that it was not being read.
STALL_SECONDS = 2.5
# After a stall, this is long enough for the broker to send what it had held back.
CALM_SECONDS = 3
# A shorter wait is as good as none, both for a reading's time and for a limit.
NEGLIGIBLE_SECONDS = 10


class Lag:
    """This is the time since a session last took messages as they came. Its thread keeps it current."""

    def __init__(self) -> None:
        self._measured_at = self._caught_up_at = self._calm_at = self._connected_at = time.monotonic()

    def connect(self) -> None:
        self._connected_at = time.monotonic()

    def measure(self, is_crowded: bool) -> float:
        """Note that the connection is being read, and return how long a message may have waited."""
        now = time.monotonic()
        if is_crowded or now - self._measured_at > STALL_SECONDS:
            self._calm_at = now + CALM_SECONDS
        if now >= self._calm_at:
            self._caught_up_at = now
        self._measured_at = now
        return waited if (waited := now - self._caught_up_at) > NEGLIGIBLE_SECONDS else 0.0

    @property
    def is_behind(self) -> bool:
        now = time.monotonic()
        return now - self._measured_at > STALL_SECONDS or now < self._calm_at

    @property
    def is_settled(self) -> bool:
        """Return whether the queue from before the connection is known to be empty."""
        return not self.is_behind and time.monotonic() > self._connected_at + CONNECTING_SECONDS

    @property
    def seconds(self) -> float:
        waited = time.monotonic() - self._caught_up_at
        return waited if waited > NEGLIGIBLE_SECONDS else 0.0
