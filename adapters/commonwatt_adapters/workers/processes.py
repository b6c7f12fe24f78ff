"""Local processes, which start when there is work and end with their parent."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures import wait as wait_for
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection, wait

import structlog

from commonwatt.executor import Result, Task
from commonwatt.operations.ports import SolverLost
from commonwatt.schema import Refused

log = structlog.get_logger()

# A task that kills this many processes is itself the cause.
ATTEMPTS = 3


class WorkerLost(Refused, SolverLost):
    """The same work may well succeed later."""


class Processes:
    """Each process is a pool of its own, fed by a thread, since one death fails every task of a pool."""

    def __init__(self, count: int, task_seconds: float | None = None) -> None:
        self._task_seconds = task_seconds
        self._context = multiprocessing.get_context("spawn")  # A fork would copy locks that threads hold.
        self._lifeline, self._held = self._context.Pipe(duplex=False)
        self._feeders = ThreadPoolExecutor(count, "feeder")
        self._pools: dict[int, ProcessPoolExecutor] = {}
        self._pids: dict[int, int] = {}

    def __call__(self, work: Callable[[Task], Result], tasks: Sequence[Task], /) -> Iterator[Result]:
        return _in_order([self._feeders.submit(self._run, work, task) for task in tasks])

    def close(self) -> None:
        """Work under way is dropped."""
        self._feeders.shutdown(wait=False, cancel_futures=True)
        self._held.close()
        self._feeders.shutdown()
        for pool in self._pools.values():
            pool.shutdown()
        self._lifeline.close()

    def _start(self, feeder: int) -> None:
        """It waits for the process, whose start is thus no part of a task's time."""
        self._pools[feeder] = pool = ProcessPoolExecutor(1, self._context, _begin, (self._lifeline,))
        _block_interrupts()  # Only now, as making the first pool unblocks them.
        self._pids[feeder] = pool.submit(os.getpid).result()

    def _run(self, work: Callable[[Task], Result], task: Task) -> Result:
        feeder = threading.get_ident()
        for _ in range(ATTEMPTS):
            with suppress(BrokenProcessPool):
                if feeder not in self._pools:
                    self._start(feeder)
                answer = self._pools[feeder].submit(work, task)
                if wait_for([answer], self._task_seconds).done:
                    return answer.result()
                _kill(self._pids[feeder])
                self._pools.pop(feeder).shutdown()
                raise WorkerLost(f"a worker process gave no answer in {self._task_seconds:g} s")
            self._pools.pop(feeder).shutdown()
            if self._held.closed:
                raise Refused("the workers were stopped")
            log.warning("a worker process died")
        raise WorkerLost(
            f"a worker process died {ATTEMPTS} times on one task; if memory ran out, use fewer workers"
        )


def _in_order(futures: list[Future[Result]]) -> Iterator[Result]:
    futures.reverse()
    try:
        while futures:
            yield futures.pop().result()
    finally:
        for future in futures:
            future.cancel()


def _kill(process: int) -> None:
    for child in multiprocessing.active_children():
        if child.pid == process:
            child.kill()


def _block_interrupts() -> None:
    """A process inherits this from the thread that starts it, and so ignores Ctrl-C even while it loads."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _begin(lifeline: Connection) -> None:
    def end_with_parent() -> None:
        wait([lifeline])  # The system closes the other end even after kill -9.
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
