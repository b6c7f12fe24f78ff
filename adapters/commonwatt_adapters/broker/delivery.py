"""A delivery is a message as the broker handed it over, with what is known about its age."""

from typing import NamedTuple

# The broker begins to empty its queue within this time of a connection.
CONNECTING_SECONDS = 10


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    received_at: float
    retained: bool = False
    redelivered: bool = False
    connected_at: float = 0.0
    """The time at which the connection that brought it began."""
    waited: float = 0.0
    """The seconds for which the session had been behind the broker, and so the message may have waited."""

    @property
    def may_predate_connection(self) -> bool:
        return self.received_at - self.waited < self.connected_at + CONNECTING_SECONDS

    @property
    def may_have_waited(self) -> bool:
        """Return whether its arrival says nothing about when it was published."""
        return self.retained or self.redelivered or self.waited > 0 or self.may_predate_connection
