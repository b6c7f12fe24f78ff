"""A message as the broker handed it over."""

from typing import NamedTuple


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    received_at: float
    retained: bool = False
    redelivered: bool = False
    connected_at: float = 0.0
    """When the connection that brought it began."""
