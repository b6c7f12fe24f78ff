"""From the `workers` setting to a `Spread`."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Annotated
from urllib.parse import urlsplit

import structlog
from pydantic import BeforeValidator

from commonwatt.executor import Executor, Result, Task, in_turn
from commonwatt_adapters.workers.cluster import Cluster, ClusterDown
from commonwatt_adapters.workers.processes import Processes

log = structlog.get_logger()


def check_where(value: object) -> int | str | None:
    """Raises `ValueError`. A number may come as text, as it does from a command line."""
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    if value is None or (type(value) is int and value >= 1):
        return value
    if isinstance(value, str) and _is_address(value):
        return value
    raise ValueError("must be a number of processes, 1 or more, or an address such as tcp://host:8786")


Where = Annotated[int | str | None, BeforeValidator(check_where)]


@contextmanager
def workers(
    where: int | str | None, *, fall_back: bool = False, task_seconds: float | None = None
) -> Iterator[Executor]:
    """Nothing is started or connected until there is work. Threads may share what is yielded.

    With `fall_back`, local processes do what a cluster cannot, and the cluster is tried again the next time.
    A local process that takes more than `task_seconds` over one task is ended, and the task fails.
    """
    with ExitStack() as stack:
        count = where if isinstance(where, int) else _cores()
        local: Executor = (
            in_turn if count == 1 else stack.enter_context(closing(Processes(count, task_seconds)))
        )
        if isinstance(where, str):
            cluster = stack.enter_context(closing(Cluster(where)))
            yield _Either(cluster, local) if fall_back else cluster
        else:
            yield local


class _Either:
    def __init__(self, cluster: Cluster, local: Executor) -> None:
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


def _is_address(text: str) -> bool:
    try:
        parts = urlsplit(text)
        return parts.scheme in ("tcp", "tls") and bool(parts.hostname and parts.port) and "@" not in text
    except ValueError:
        return False


def _cores() -> int:
    """Those that this process may use, where the system can tell."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
