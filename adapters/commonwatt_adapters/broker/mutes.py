"""A topic that floods is muted. The broker has one queue for all, so a flood must cost next to nothing.

Until it reaches a limit a flood cannot be told from a backfill, and other readings wait behind it. One over
ever new topics is never muted: only logins keep a member to their own.
"""

import time
from dataclasses import dataclass

import structlog

log = structlog.get_logger()

# This is twice the rate that the limits allow, so that these still decide what is used.
PASS_SECONDS, PASS_BYTES_PER_SECOND = 0.25, 4 * 2**20
# A topic is heard in full again after this long without a message that had to be dropped.
QUIET_SECONDS = 5


@dataclass(slots=True)
class _Mute:
    until: float = 0.0
    passes_at: float = 0.0


class Mutes:
    """The storing thread mutes topics, and the connections' threads ask whether to drop a message."""

    def __init__(self) -> None:
        self.topics: dict[bytes, _Mute] = {}
        self.dropped = 0

    def mute(self, topic: str) -> None:
        if topic.encode() not in self.topics:
            log.warning("a topic floods, so most of its messages are dropped unread", topic=topic[:200])
        self.topics.setdefault(topic.encode(), _Mute()).until = time.monotonic() + QUIET_SECONDS

    def drops(self, topic: bytes, size: int, now: float) -> bool:
        if (mute := self.topics.get(topic)) is None or now > mute.until:
            return False
        if now >= mute.passes_at:
            mute.passes_at = now + max(PASS_SECONDS, size / PASS_BYTES_PER_SECOND)
            return False
        mute.until = now + QUIET_SECONDS
        self.dropped += 1
        return True

    def expire(self) -> None:
        now = time.monotonic()
        self.topics = {topic: mute for topic, mute in self.topics.items() if now <= mute.until}
