"""The embedded broker acknowledges a message that a login may not write, and only its log tells."""

import re
from collections.abc import Callable, Container
from pathlib import Path

from commonwatt.operations.ports import Clock
from commonwatt_adapters.broker.names import resembles_ours

_DENIED = re.compile(r'"([^"]*)" - Publish Violation - Subject "(.+)"$', re.MULTILINE)
# Of a flood, only the end is read.
MOST_BYTES = 2**20
# A client's message on one topic is reported no more often, and so many in that time.
REMIND_SECONDS, MOST_REPORTS = 3600, 1000


class Denials:
    def __init__(self, log: Path, foreign: Callable[[], Container[str]], clock: Clock) -> None:
        """Count only our topics and the `foreign` ones, as devices rightly try others too."""
        self._log, self._foreign, self._clock, self._read = log, foreign, clock, 0
        self._reported: dict[tuple[str, str], float] = {}

    def new(self) -> tuple[list[tuple[str, str]], float]:
        """Return the client's id and the topic of each denial that is news, and the time."""
        now, size = self._clock.now(), self._log.stat().st_size
        start = max(self._read if self._read <= size else 0, size - MOST_BYTES)  # Each start empties it.
        with self._log.open("rb") as stream:
            stream.seek(start)
            lines, end, _ = stream.read(size - start).rpartition(b"\n")
        self._read = start + len(lines) + len(end)
        self._reported = {key: at for key, at in self._reported.items() if now - at < REMIND_SECONDS}
        found = {
            (client, _topic(subject)): now
            for client, subject in _DENIED.findall(lines.decode(errors="replace"))
        }
        news = [key for key in found if key not in self._reported and self._is_of_interest(key[1])]
        news = news[: MOST_REPORTS - len(self._reported)]
        self._reported |= dict.fromkeys(news, now)
        return news, now

    def _is_of_interest(self, topic: str) -> bool:
        return topic in self._foreign() or resembles_ours(topic)


def _topic(subject: str) -> str:
    """Undo NATS's spelling of a topic, in which a dot parts the levels."""
    return "/".join("" if level == "/" else level.replace("//", ".") for level in subject.split("."))
