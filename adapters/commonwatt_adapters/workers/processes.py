"""This executor runs tasks in local processes, which start when there is work and end with their parent."""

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
from commonwatt_adapters.host.garbage import collect_rarely

log = structlog.get_logger()

# A task that kills this many processes is itself the cause.
ATTEMPTS = 3


class WorkerLost(Refused, SolverLost):
    """A worker process died or hung. The same work may well succeed later."""


class ProcessExecutor:
    """Each process is a pool of its own, fed by a thread, since one death fails every task of a pool."""

    def __init__(self, count: int, task_seconds: float | None = None) -> None:
        self._task_seconds = task_seconds
        self._context = multiprocessing.get_context("spawn")  # A fork would copy locks that threads hold.
        self._child_end, self._parent_end = self._context.Pipe(duplex=False)
        self._feeders = ThreadPoolExecutor(count, "feeder")
        self._pools: dict[int, ProcessPoolExecutor] = {}
        self._pids: dict[int, int] = {}

    def __call__(self, work: Callable[[Task], Result], tasks: Sequence[Task], /) -> Iterator[Result]:
        return _results_in_order([self._feeders.submit(self._run, work, task) for task in tasks])

    def close(self) -> None:
        """End the processes, and drop any work that is under way."""
        self._feeders.shutdown(wait=False, cancel_futures=True)
        self._parent_end.close()
        self._feeders.shutdown()
        for pool in self._pools.values():
            pool.shutdown()
        self._child_end.close()

    def _start(self, feeder: int) -> None:
        """Start a process and wait for it, so that its start does not count toward a task's time."""
        self._pools[feeder] = pool = ProcessPoolExecutor(
            1, self._context, _initialise_worker, (self._child_end,)
        )
        _block_interrupts()  # Only now, as making the first pool unblocks them.
        self._pids[feeder] = pool.submit(os.getpid).result()

    def _run(self, work: Callable[[Task], Result], task: Task) -> Result:
        feeder = threading.get_ident()
        for _ in range(ATTEMPTS):
            with suppress(BrokenProcessPool):
                if feeder not in self._pools:
                    self._start(feeder)
                future = self._pools[feeder].submit(work, task)
                if wait_for([future], self._task_seconds).done:
                    return future.result()
                _kill(self._pids[feeder])
                self._pools.pop(feeder).shutdown()
                raise WorkerLost(f"a worker process gave no answer in {self._task_seconds:g} s")
            self._pools.pop(feeder).shutdown()
            if self._parent_end.closed:
                raise Refused("the workers were stopped")
            log.warning("a worker process died")
        raise WorkerLost(
            f"a worker process died {ATTEMPTS} times on one task; if memory ran out, use fewer workers"
        )


def _results_in_order(futures: list[Future[Result]]) -> Iterator[Result]:
    futures.reverse()
    try:
        while futures:
            yield futures.pop().result()
    finally:
        for future in futures:
            future.cancel()


def _kill(pid: int) -> None:
    for child in multiprocessing.active_children():
        if child.pid == pid:
            child.kill()


def _block_interrupts() -> None:
    """Block Ctrl-C in this thread. A process that it starts then ignores Ctrl-C even while loading."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _initialise_worker(parent_pipe: Connection) -> None:
    def end_with_parent() -> None:
        wait([parent_pipe])  # The system closes the other end even after kill -9.
        os._exit(0)

    collect_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
