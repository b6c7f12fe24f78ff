"""Long-lived objects ask here for the settings, which may be replaced while the service runs."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

S = TypeVar("S")
S_co = TypeVar("S_co", covariant=True)
T = TypeVar("T")


class InForce(Protocol[S_co]):
    def __call__(self) -> S_co:
        """Return the settings that hold now, which are the same object until they are replaced."""


class Derived(Generic[T]):
    """It keeps what was worked out from the settings, and works that out again once they are replaced."""

    def __init__(self, in_force: InForce[S], build: Callable[[S], T]) -> None:
        self._in_force, self._build = in_force, build
        settings = in_force()
        self._kept = settings, build(settings)

    def __call__(self) -> T:
        kept = self._kept
        if (settings := self._in_force()) is not kept[0]:
            kept = self._kept = settings, self._build(settings)
        return kept[1]


def fixed(settings: S) -> InForce[S]:
    """Return settings that are never replaced, as a command or a replay has them."""
    return lambda: settings
