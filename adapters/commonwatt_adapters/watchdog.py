"""Gives up on a solve that hangs, and on one that has ended the process before."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from pathlib import Path

from commonwatt.operations.ports import Clock
from commonwatt.operations.watch import Answer, SolverLost

# One death during a solve may have had any cause.
DEATHS = 2
LOOK_SECONDS = 0.1


class Watchdog:
    """While a job solves, a file has a line for each attempt. Only a death leaves one behind."""

    def __init__(self, folder: Path, clock: Clock) -> None:
        self._folder, self._clock = folder, clock
        self._under_way: set[Path] = set()

    def __call__(self, job: str, subject: str, seconds: float, solve: Callable[[], Answer], /) -> Answer:
        trace, deaths = self._folder / f"solving-{job}", 0
        with suppress(OSError, ValueError):
            deaths = trace.read_text(encoding="utf-8").splitlines().count(subject)
        if deaths >= DEATHS:
            raise SolverLost(f"the service died {deaths} times while solving this")
        self._under_way.add(trace)
        with suppress(OSError):  # A full disk is no reason to go without a solver.
            trace.write_text(f"{subject}\n" * (deaths + 1), encoding="utf-8")
        try:
            return self._within(seconds, solve, f"solver for {job}")
        finally:
            self._forget(trace)

    def close(self) -> None:
        """A solve that a clean stop cuts short has not crashed."""
        for trace in list(self._under_way):
            self._forget(trace)

    def _forget(self, trace: Path) -> None:
        self._under_way.discard(trace)
        with suppress(OSError):
            trace.unlink()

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
