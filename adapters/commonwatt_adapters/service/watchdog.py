"""Gives up on a solve that hangs, and on one that has ended the process before.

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

# One death during a solve may have had any cause.
DEATHS = 2
# A solver that dies of everything would otherwise end the service twice for each day of a month.
DEATHS_IN_ALL = 6
# Then the work is tried again, since a bill has no fallback.
REMEMBERED_SECONDS = 6 * 3600
LOOK_SECONDS = 0.1


class Watchdog:
    """While a job solves, a file has a line for each attempt. Only a death leaves one behind."""

    def __init__(self, folder: Path, clock: Clock) -> None:
        self._folder, self._clock = folder, clock
        self._under_way: dict[Path, list[str]] = {}
        """By file, the lines that are to stay in it."""

    def __call__(self, job: str, subject: str, seconds: float, solve: Callable[[], Answer], /) -> Answer:
        trace, now = self._folder / f"solving-{job}", int(self._clock.now())
        deaths = _recent(trace, now)
        others = [line for line in deaths if line.partition(" ")[2] != subject]
        if (own := len(deaths) - len(others)) >= DEATHS:
            raise SolverLost(f"the service died {own} times while solving this")
        if len(deaths) >= DEATHS_IN_ALL:
            raise SolverLost(f"the service has lately died {len(deaths)} times while solving")
        self._under_way[trace] = others
        _write(trace, [*deaths, f"{now} {subject}"])
        try:
            return self._within(seconds, solve, f"solver for {job}")
        finally:
            self._forget(trace)

    def close(self) -> None:
        """A solve that a clean stop cuts short has not crashed."""
        for trace in list(self._under_way):
            self._forget(trace)

    def _forget(self, trace: Path) -> None:
        if (others := self._under_way.pop(trace, None)) is not None:
            _write(trace, others)

    def _within(self, seconds: float, solve: Callable[[], Answer], name: str) -> Answer:
        answer: Future[Answer] = Future()

        def work() -> None:
            try:
                answer.set_result(solve())
            except BaseException as error:
                answer.set_exception(error)

        deadline = self._clock.stopwatch() + seconds
        # Not a pool's thread, which the interpreter would wait for on its way out.
        threading.Thread(target=copy_context().run, args=[work], name=name, daemon=True).start()
        while not wait([answer], LOOK_SECONDS).done:
            if self._clock.stopwatch() > deadline:
                raise SolverLost(f"the solver gave no answer in {seconds:g} s")
        return answer.result()


def _recent(trace: Path, now: int) -> list[str]:
    try:
        lines = trace.read_text(encoding="utf-8").splitlines()
        return [line for line in lines if abs(now - int(line.partition(" ")[0])) < REMEMBERED_SECONDS]
    except (OSError, ValueError):
        return []


def _write(trace: Path, lines: list[str]) -> None:
    with suppress(OSError):  # A full disk is no reason to go without a solver.
        if lines:
            trace.write_text("\n".join(lines), encoding="utf-8")
        else:
            trace.unlink()
