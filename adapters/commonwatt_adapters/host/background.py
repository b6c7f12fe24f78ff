"""A background thread does one piece of work whenever it is woken."""

import threading
from collections.abc import Callable

import structlog

log = structlog.get_logger()


class BackgroundThread:
    """Wake-ups that come while the thread works count as one, and no exception ends the thread."""

    def __init__(self, name: str, work: Callable[[], object], then: "BackgroundThread | None" = None) -> None:
        self._work, self._then = work, then
        self._woken, self._stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self, seconds: float = 3.0) -> None:
        """Wait this long, then abandon the work. That is safe, as a job commits whole or not at all."""
        self._stopping = True
        self._woken.set()
        self._thread.join(seconds)

    def _run(self) -> None:
        while self._woken.wait() and not self._stopping:
            self._woken.clear()
            try:
                self._work()
            except Exception:
                log.exception("work failed", worker=self._thread.name)
            if self._then:
                self._then.wake()
            if self._stopping:
                return
