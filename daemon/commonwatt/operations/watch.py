"""A solver can hang or crash in native code, where no exception tells of it. The adapters watch for that."""

from collections.abc import Callable
from typing import Protocol, TypeVar

Answer = TypeVar("Answer")


class SolverLost(Exception):
    """The work may still be running, so nothing that it changes may be used again."""


class Watch(Protocol):
    def __call__(self, job: str, subject: str, seconds: float, solve: Callable[[], Answer], /) -> Answer:
        """Raises `SolverLost` after `seconds`, or at once if the same work has crashed the service before."""


def unwatched(job: str, subject: str, seconds: float, solve: Callable[[], Answer], /) -> Answer:
    return solve()
