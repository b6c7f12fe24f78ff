"""The outputs that publish over MQTT need this much of a connection."""

import threading
from collections.abc import Iterable
from typing import Protocol


class Outlet(Protocol):
    online: threading.Event

    @property
    def connection(self) -> int:
        """Return how many connections have ended."""

    def send(self, messages: Iterable[tuple[str, object]]) -> bool:
        """Retain JSON on our own topics, where None clears one, and return whether the broker has it all."""

    def tell(
        self, messages: Iterable[tuple[str, str]], seconds: float = ..., *, retain: bool = False
    ) -> bool:
        """Publish text on any topics, and return whether the broker has it all."""
