"""Each month's detail is computed in a thread of its own, so that no page waits for a solver."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial

from commonwatt.calendar import Month, slot_start
from commonwatt.executor import Executor
from commonwatt.operations.archive import Archive
from commonwatt.operations.caveats import caveats
from commonwatt.operations.month_detail import Detail, in_detail
from commonwatt.operations.month_end import close_month
from commonwatt.schema import Refused
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.views.board import Board

MONTHS_KEPT = 4
# An open month is worked out again when it is asked for after this long, or in another quarter-hour.
FRESH_SECONDS = 60


@dataclass(frozen=True)
class MonthResult:
    detail: Detail
    warning: str | None


@dataclass(frozen=True)
class _MonthJob:
    result: Future[MonthResult]
    began: float
    slot: int
    closes: bool
    config: Config


class Months:
    def __init__(self, board: Board, executor: Executor) -> None:
        self._board, self._executor = board, executor
        self._jobs: dict[Month, _MonthJob] = {}
        self._lock, self._one_at_a_time = threading.Lock(), threading.Lock()

    def get(self, month: Month, seconds: float) -> MonthResult | None:
        """Return the month, or None if that takes longer than `seconds`. One with no bills is refused."""
        is_closed, stopwatch = str(month) in self._board.closed(), self._board.clock.stopwatch
        with self._lock:
            work = self._jobs.get(month)
            if work is None or (work.result.done() and not self._is_current(work, is_closed, stopwatch())):
                work = self._begin(month, closes=False)
        return work.result.result() if wait([work.result], seconds).done else None

    def close(self, month: Month, seconds: float) -> MonthResult | None:
        if self._board.clock.now() < self._board.config.calendar.span(month)[1]:
            raise Refused(f"{month} is not over, so it cannot be closed")
        with self._lock:
            work = self._jobs.get(month)
            if work is None or not work.closes or work.result.done():
                work = self._begin(month, closes=True)
        return work.result.result() if wait([work.result], seconds).done else None

    def _is_current(self, work: _MonthJob, is_closed: bool, now: float) -> bool:
        was_closed = not work.result.exception() and bool(work.result.result().detail.closed_at)
        is_fresh = now - work.began < FRESH_SECONDS and work.slot == slot_start(self._board.clock.now())
        return was_closed or (is_fresh and work.config is self._board.config and not is_closed)

    def _begin(self, month: Month, *, closes: bool) -> _MonthJob:
        work = _MonthJob(
            Future(),
            self._board.clock.stopwatch(),
            slot_start(self._board.clock.now()),
            closes,
            self._board.config,
        )
        done = [each for each, old in self._jobs.items() if old.result.done()]
        self._jobs = {m: w for m, w in self._jobs.items() if m not in done[:-MONTHS_KEPT]} | {month: work}
        job = partial(self._run, work.result, partial(self._compute, month, closes))
        threading.Thread(target=job, name="month", daemon=True).start()
        return work

    def _run(self, result: Future[MonthResult], job: Callable[[], MonthResult]) -> None:
        try:
            with self._one_at_a_time:
                result.set_result(job())
        except Exception as error:  # Whoever asks for the result is told.
            result.set_exception(error)

    def _compute(self, month: Month, closes: bool) -> MonthResult:
        board = self._board
        archive, now = Archive(board.config, board.ledger, self._executor), board.clock.now()
        if closes and str(month) not in board.closed():
            close_month(archive, month, now, by_hand=True)
        detail = in_detail(archive, month, now)
        found = [] if detail.closed_at else caveats(archive, detail.statement)
        return MonthResult(detail, " ".join(each.text for each in found) or None)
