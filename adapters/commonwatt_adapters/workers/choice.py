"""This module turns the `workers` setting into an `Executor`."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager

import structlog

from commonwatt.executor import Executor, Result, Task, run_serially
from commonwatt_adapters.workers.cluster import ClusterDown, DaskExecutor
from commonwatt_adapters.workers.processes import ProcessExecutor

log = structlog.get_logger()


@contextmanager
def workers(
    where: int | str | None, *, fall_back: bool = False, task_seconds: float | None = None
) -> Iterator[Executor]:
    """Yield an executor, which threads may share. It starts and connects nothing until there is work.

    With `fall_back`, local processes do what a cluster cannot, and the cluster is tried again the next time.
    A local process that takes more than `task_seconds` over one task is ended, and the task fails.
    """
    with ExitStack() as stack:
        count = where if isinstance(where, int) else _usable_cores()
        local: Executor = (
            run_serially if count == 1 else stack.enter_context(closing(ProcessExecutor(count, task_seconds)))
        )
        if isinstance(where, str):
            cluster = stack.enter_context(closing(DaskExecutor(where)))
            yield _ClusterWithFallback(cluster, local) if fall_back else cluster
        else:
            yield local


class _ClusterWithFallback:
    def __init__(self, cluster: DaskExecutor, local: Executor) -> None:
        self._cluster, self._local = cluster, local

    def __call__(self, work: Callable[[Task], Result], tasks: Sequence[Task], /) -> Iterator[Result]:
        def locally(reason: ClusterDown, first: int) -> Iterator[Result]:
            log.warning("working locally instead of on the cluster", reason=str(reason))
            return self._local(work, tasks[first:])

        def collect(results: Iterator[Result]) -> Iterator[Result]:
            done = 0
            try:
                for result in results:
                    yield result
                    done += 1
            except ClusterDown as reason:
                yield from locally(reason, done)

        try:
            return collect(self._cluster(work, tasks))
        except ClusterDown as reason:
            return locally(reason, 0)


def _usable_cores() -> int:
    """Count the cores that this process may use, or all of them where the system cannot tell."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
