"""An embargo makes every solve fail at once, so that code which has a fallback takes it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from commonwatt.solver.outcome import PlanFailed

_reason: ContextVar[str | None] = ContextVar("embargo", default=None)


@contextmanager
def solver_embargo(reason: str) -> Iterator[None]:
    """Make this thread's solves fail with `reason` for the length of a `with` block."""
    token = _reason.set(reason)
    try:
        yield
    finally:
        _reason.reset(token)


def require_solver() -> None:
    if reason := _reason.get():
        raise PlanFailed(reason)
