"""A lane is a run of jobs that wait for each other, and for no other lane's."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import structlog

from commonwatt.calendar import SLOT_SECONDS
from commonwatt.executor import Executor
from commonwatt.operations.archive import Archive
from commonwatt.operations.ports import Clock, Ledger, Watch, unwatched
from commonwatt.operations.records import Record
from commonwatt.settings import Settings

log = structlog.get_logger()

RETRY_SECONDS = 60
MEMBERS_PER_SLOT = 10_000


class Job(NamedTuple):
    name: str
    subject: object
    run: Callable[[], object]


class Lane(ABC):
    def __init__(
        self, settings: Settings, ledger: Ledger, clock: Clock, executor: Executor, watch: Watch = unwatched
    ) -> None:
        self.settings, self.ledger, self.clock, self.watch = settings, ledger, clock, watch
        self.archive = Archive(settings, ledger, executor)
        self._failed_at: dict[tuple[str, object], float] = {}

    @abstractmethod
    def due(self, now: float) -> Iterator[Job]:
        """Yield what the ledger shows to be due and not yet done, so that downtime needs no other care."""

    def turn(self, now: float) -> int:
        """Work that news can call for without end is done once a turn: a slot, or more for many members."""
        return int(now) // (SLOT_SECONDS * (1 + len(self.settings.members) // MEMBERS_PER_SLOT))

    def announce(self, *records: Record) -> bool:
        """Append prices or orders, unless their time has passed while they were worked out.

        They would then never be sent, and yet members would be billed by them.
        """
        return self.clock.now() < records[-1].end and self.ledger.append(*records)

    def tick(self) -> int:
        """Run what is due, and return how many jobs failed. Those stop no other, and are tried again."""
        now, failures = self.clock.now(), 0
        self._failed_at = {job: at for job, at in self._failed_at.items() if abs(now - at) < RETRY_SECONDS}
        for job in self.due(now):
            if (job.name, job.subject) not in self._failed_at:
                try:
                    job.run()
                except Exception:
                    log.exception("job failed", job=job.name, subject=str(job.subject))
                    self._failed_at[job.name, job.subject] = self.clock.now()
                    failures += 1
        return failures
