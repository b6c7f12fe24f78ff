"""The watchdog gives up on a solve that hangs, and on one that has crashed the process before.

A thread that hangs cannot be ended, and may use a core until the next start. One that holds the interpreter's
lock stops the whole service. A Dask worker that hangs is not ended either.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from pathlib import Path

from commonwatt.operations.ports import Answer, Clock, SolverLost

# One crash during a solve may have had any cause.
MAX_CRASHES_PER_SUBJECT = 2
# A solver that crashes on everything would otherwise end the service twice for each day of a month.
MAX_CRASHES_PER_JOB = 6
# After this long the work is tried again, since a bill has no fallback.
CRASH_EXPIRY_SECONDS = 6 * 3600
POLL_SECONDS = 0.1


class Watchdog:
    """While a job solves, a marker file has a line for the attempt. Only a crash leaves that line behind."""

    def __init__(self, folder: Path, clock: Clock) -> None:
        self._folder, self._clock = folder, clock
        self._under_way: dict[Path, list[str]] = {}
        """By file, the lines that are to stay in it."""

    def __call__(self, job: str, subject: str, seconds: float, solve: Callable[[], Answer], /) -> Answer:
        marker, now = self._folder / f"solving-{job}", int(self._clock.now())
        crashes = _recent_crashes(marker, now)
        others = [line for line in crashes if line.partition(" ")[2] != subject]
        if (own := len(crashes) - len(others)) >= MAX_CRASHES_PER_SUBJECT:
            raise SolverLost(f"the service died {own} times while solving this")
        if len(crashes) >= MAX_CRASHES_PER_JOB:
            raise SolverLost(f"the service has lately died {len(crashes)} times while solving")
        self._under_way[marker] = others
        _write_marker(marker, [*crashes, f"{now} {subject}"])
        try:
            return self._run_with_timeout(seconds, solve, f"solver for {job}")
        finally:
            self._clear_attempt(marker)

    def close(self) -> None:
        """Clear the attempts under way, since a solve that a clean stop cuts short has not crashed."""
        for marker in list(self._under_way):
            self._clear_attempt(marker)

    def _clear_attempt(self, marker: Path) -> None:
        if (others := self._under_way.pop(marker, None)) is not None:
            _write_marker(marker, others)

    def _run_with_timeout(self, seconds: float, solve: Callable[[], Answer], name: str) -> Answer:
        future: Future[Answer] = Future()

        def work() -> None:
            try:
                future.set_result(solve())
            except BaseException as error:
                future.set_exception(error)

        deadline = self._clock.stopwatch() + seconds
        # Not a pool's thread, which the interpreter would wait for on its way out.
        threading.Thread(target=copy_context().run, args=[work], name=name, daemon=True).start()
        while not wait([future], POLL_SECONDS).done:
            if self._clock.stopwatch() > deadline:
                raise SolverLost(f"the solver gave no answer in {seconds:g} s")
        return future.result()


def _recent_crashes(marker: Path, now: int) -> list[str]:
    try:
        lines = marker.read_text(encoding="utf-8").splitlines()
        return [line for line in lines if abs(now - int(line.partition(" ")[0])) < CRASH_EXPIRY_SECONDS]
    except (OSError, ValueError):
        return []


def _write_marker(marker: Path, lines: list[str]) -> None:
    with suppress(OSError):  # A full disk is no reason to go without a solver.
        if lines:
            marker.write_text("\n".join(lines), encoding="utf-8")
        else:
            marker.unlink()
