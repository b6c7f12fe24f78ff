"""This executor runs tasks on a Dask cluster, given the address of its scheduler."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any

from commonwatt.executor import Result, Task
from commonwatt.schema import Refused

CONNECT_SECONDS = 10.0
# Long enough for a worker to be restarted.
PATIENCE_SECONDS = 30.0
# A cluster that failed is left alone this long, so that the days of a month do not each wait for it.
BACKOFF_SECONDS = 60.0


class ClusterDown(Refused):
    """The cluster cannot work, through no fault of the tasks."""


class DaskExecutor:
    """This executor retries nothing, since the scheduler repeats the tasks of a worker that dies."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client: Any = None
        self._lock = threading.Lock()
        self._failure, self._retry_at = "", 0.0

    def __call__(self, work: Callable[[Task], Result], tasks: Sequence[Task], /) -> Iterator[Result]:
        if not tasks:
            return iter(())
        client = self._connect()
        # Bound beforehand, or Dask would take a task's tuples and lists apart in search of its own keys.
        futures = [client.submit(partial(work, task), pure=False) for task in tasks]
        return self._results_in_order(client, futures)

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError):
                client.close(timeout=CONNECT_SECONDS)

    def _connect(self) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise ClusterDown(
                f"workers is {self._address}, which needs Dask: pip install 'commonwatt[dask]'"
            ) from None
        with self._lock:
            if time.monotonic() < self._retry_at:
                raise ClusterDown(self._failure)
            if self._client is None or self._client.status != "running":
                self.close()
                try:
                    self._client = Client(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
                except (OSError, TypeError) as error:  # The latter, if tls:// has no certificates.
                    raise self._record_failure(f"cannot be reached ({error})") from None
            return self._client

    def _results_in_order(self, client: Any, futures: list[Any]) -> Iterator[Any]:
        """Yield the results and let go of each future, so that Dask can drop its task."""
        from distributed import KilledWorker

        futures.reverse()
        while futures:
            future = futures.pop()
            try:
                self._wait(client, future)
                yield future.result()
            except KilledWorker:
                raise ClusterDown(
                    f"the workers of {self._address} keep dying on one task; see their logs"
                ) from None
            except (CancelledError, OSError):
                if future.status == "error":
                    raise
                raise self._record_failure("was lost") from None

    def _wait(self, client: Any, future: Any) -> None:
        had_workers_at = time.monotonic()
        while not future.done():
            if time.monotonic() < self._retry_at:
                raise ClusterDown(self._failure)
            with suppress(TimeoutError):
                future.exception(timeout=1)
                return
            if client.status != "running":
                raise self._record_failure("was lost")
            if client.sync(client.scheduler.ncores, callback_timeout=PATIENCE_SECONDS):
                had_workers_at = time.monotonic()
            elif time.monotonic() - had_workers_at > PATIENCE_SECONDS:
                raise self._record_failure(f"has had no workers for {PATIENCE_SECONDS:g} s")

    def _record_failure(self, what: str) -> ClusterDown:
        self._failure = f"the Dask scheduler at {self._address} {what}; mend it, or set workers to a number"
        self._retry_at = time.monotonic() + BACKOFF_SECONDS
        return ClusterDown(self._failure)
