"""The service has one periodic tick, which goes on when the host's clock is set."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from apscheduler.jobstores.memory import MemoryJobStore
from apscheduler.schedulers.background import BackgroundScheduler


class _ClockJumpStore(MemoryJobStore):  # type: ignore[misc]
    """This job store makes the tick due at once when the clock jumps.

    APScheduler would sleep through all the time that a clock is set back, and list each tick that it skips.
    """

    def get_due_jobs(self, now: datetime) -> Any:
        for job in self.get_all_jobs():
            if abs(job.next_run_time - now) > job.trigger.interval:
                job.next_run_time = now
                self.update_job(job)
        return super().get_due_jobs(now)


@contextmanager
def every(seconds: float, tick: Callable[[], None]) -> Iterator[None]:
    scheduler = BackgroundScheduler(timezone=UTC, jobstores={"default": _ClockJumpStore()})
    scheduler.add_job(tick, "interval", seconds=seconds, coalesce=True, misfire_grace_time=None)
    scheduler.start()
    try:
        yield
    finally:
        scheduler.shutdown()
