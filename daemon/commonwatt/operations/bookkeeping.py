"""This lane settles and scores days, closes and corrects months, learns from them, and tidies the ledger."""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

import structlog

from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS, Month, slot_start
from commonwatt.executor import Executor
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import settle_day
from commonwatt.operations.closed_months import require_closed
from commonwatt.operations.corrections import corrections
from commonwatt.operations.energy.changes import changed_spans
from commonwatt.operations.lane import Job, Lane
from commonwatt.operations.learning import has_more_to_teach, learn_from
from commonwatt.operations.month_end import close_month
from commonwatt.operations.ports import Answer, Clock, Ledger, SolverLost, Watch
from commonwatt.operations.records import (
    ForecastsScored,
    MonthClosed,
    MonthCorrected,
    MonthLeftOpen,
    ReadingsStored,
    SeriesReceived,
    SessionReceived,
    Started,
)
from commonwatt.operations.track_record import score_forecasts
from commonwatt.schema import Refused
from commonwatt.settings import Settings

log = structlog.get_logger()

READER = "bookkeeping"
ENTRIES_AT_ONCE = 5000

# A month's days are stored as they are settled, so few are left, and no attempt repeats those of another.
MONTH_PATIENCE_DAYS = 4
# A thread that hangs may keep a core, so attempts get rarer. Each also has twice as long as the last.
REST_SECONDS, MOST_DOUBLINGS = 3600, 5


def day_patience_seconds(settings: Settings) -> float:
    """Return over ten times what settling a day takes, whether for its meters or for its coalitions."""
    assets = sum(len(member.assets) for member in settings.members)
    return 300 + len(settings.members) / 500 + 3 * assets


class Loss(NamedTuple):
    at: float
    doublings: int


class Bookkeeping(Lane):
    def __init__(
        self, settings: Settings, ledger: Ledger, clock: Clock, executor: Executor, watch: Watch
    ) -> None:
        super().__init__(settings, ledger, clock, executor, watch)
        self._patience_seconds, self._losses = day_patience_seconds(settings), dict[str, Loss]()
        self._reviewed_up_to = ledger.cursor(READER)
        self._to_correct: set[Month] = set()
        self._to_learn: set[Month] = set()
        self._up_since = clock.now()
        # History from before the first start is closed only by hand: it may have been billed elsewhere.
        first_start = min((entry.record.start for entry in ledger.find(Started)), default=self._up_since)
        self._open = [Month.of(settings.calendar.day_at(first_start).date)]
        # Its month may have been closed by hand while the service was down.
        last_scored = ledger.latest(ForecastsScored)
        self._score_from = last_scored.record.day if last_scored else self._open[0].first
        self._looked_in_slot = self._reviewed_in = 0
        self._tidied_on: date | None = None
        self._settled: set[date] = set()
        self._scored: set[date] = set()
        self._left_open: set[Month] = set()

    def due(self, now: float) -> Iterator[Job]:
        if slot_start(now) == self._looked_in_slot:
            return
        self._looked_in_slot = slot_start(now)
        today = self.settings.calendar.day_at(now).date
        if self.turn(now) != self._reviewed_in:
            yield Job("review", today, partial(self.review, now))
        for month in sorted(self._to_correct):
            yield from self._solving("correct", f"correction of {month}", partial(self.correct, month, now))
        yield Job("note", today, self.note_reviewed)
        months = self._open_months(Month.of(today))
        yield from self._scoring(months, today, now)
        for month in months:
            # One slot's wait lets the day's last readings arrive.
            over = {
                day.date for day in self.settings.calendar.days_of(month) if day.end + SLOT_SECONDS <= now
            }
            for day in sorted(over - self._settled):
                yield from self._solving("settle", f"day {day}", partial(self.settle, day, now))
            if over <= self._settled and self._may_close(month, now):
                yield from self._solving("close", f"month {month}", partial(self.close, month, now))
        for month in sorted(self._to_learn):
            yield from self._solving("learn", f"lesson of {month}", partial(self.learn, month))
        if self._tidied_on != today:
            yield Job("tidy", today, partial(self.tidy, today, now))

    def review(self, now: float) -> None:
        """Late data has its days settled and scored again, and a closed month corrected."""
        kinds = ReadingsStored, SeriesReceived, SessionReceived
        while entries := self.ledger.since(self._reviewed_up_to, kinds, ENTRIES_AT_ONCE):
            records = [entry.record for entry in entries]
            spans = {(r.start, r.end) for r in records if not isinstance(r, ReadingsStored)}
            spans |= changed_spans(self.ledger, (r for r in records if isinstance(r, ReadingsStored))).keys()
            first, last = min(start for start, _ in spans), max(end for _, end in spans)
            earliest = self.settings.calendar.day_at(first).date
            self._settled = {day for day in self._settled if day < earliest}
            self._scored = {day for day in self._scored if day < earliest}
            self._left_open = {month for month in self._left_open if month < Month.of(earliest)}
            for closed in self.ledger.find(MonthClosed, first, last):
                if any(start < closed.record.end and closed.record.start < end for start, end in spans):
                    self._to_correct.add(Month.parse(closed.record.statement.month))
                    self._score_again(max(first, closed.record.start), min(last, closed.record.end))
            self._reviewed_up_to = entries[-1].id
        self._reviewed_in = self.turn(now)

    def correct(self, month: Month, now: float) -> None:
        closed = require_closed(self.ledger, self.settings, month)
        work_out = partial(corrections, month=closed, now=now, memory="keep")
        amounts = self._watched(f"correction of {month}", MONTH_PATIENCE_DAYS, work_out)
        last = self.ledger.latest(MonthCorrected, closed.start, closed.end)
        if amounts != (last.record.corrections if last else dict.fromkeys(amounts, 0)):
            span, currency = {"start": closed.start, "end": closed.end}, closed.statement.currency
            self.ledger.append(
                MonthCorrected(**span, month=str(month), currency=currency, corrections=amounts)
            )
            log.warning("late data changes a closed month", month=str(month))
        self._to_correct.remove(month)

    def note_reviewed(self) -> None:
        """Advance the cursor, but not while a correction is due, so that a restart finds that again."""
        if not self._to_correct and self._reviewed_up_to != self.ledger.cursor(READER):
            self.ledger.advance(READER, self._reviewed_up_to)

    def settle(self, day: date, now: float) -> None:
        work_out = partial(settle_day, day=self.settings.calendar.day(day), now=now, memory="keep")
        self._watched(f"day {day}", 1, work_out)
        self._settled.add(day)

    def score(self, day: date) -> None:
        score_forecasts(self.archive, self.settings.calendar.day(day))
        self._scored.add(day)

    def close(self, month: Month, now: float) -> None:
        try:
            self._watched(
                f"month {month}", MONTH_PATIENCE_DAYS, lambda archive: close_month(archive, month, now)
            )
        except SolverLost:  # It may be a refusal too, but says nothing about the month.
            raise
        except Refused as reason:
            self._left_open.add(month)
            if any(self.settings.members_on(day.date) for day in self.settings.calendar.days_of(month)):
                log.warning("month left open", month=str(month), reason=str(reason))
                self._note_left_open(month, str(reason))
        else:
            self._to_learn.add(month)

    def learn(self, month: Month) -> None:
        if has_more_to_teach(self.archive, month):
            self._watched(f"lesson of {month}", MONTH_PATIENCE_DAYS, partial(learn_from, month=month))
        self._to_learn.remove(month)

    def tidy(self, today: date, now: float) -> None:
        keep_seconds = self.settings.keep_messages.days * DAY_SECONDS
        self.ledger.tidy(int(now) // DAY_SECONDS * DAY_SECONDS, int(now - keep_seconds))
        self._tidied_on = today

    def _note_left_open(self, month: Month, reason: str) -> None:
        start, end = self.settings.calendar.span(month)
        last = self.ledger.latest(MonthLeftOpen, start, end)
        if (record := MonthLeftOpen(start=start, end=end, reason=reason)) != (last and last.record):
            self.ledger.append(record)

    def _scoring(self, months: list[Month], today: date, now: float) -> Iterator[Job]:
        """Yesterday is always looked at, as its month may have closed at midnight."""
        calendar, yesterday = self.settings.calendar, today - timedelta(days=1)
        days = calendar.days(min(self._score_from, yesterday), today)
        days += [day for month in months for day in calendar.days_of(month)]
        over = {day.date for day in days if day.end + SLOT_SECONDS <= now}
        self._scored, self._score_from = self._scored & over, max(self._score_from, yesterday)
        for day in sorted(over - self._scored):
            yield Job("score", day, partial(self.score, day))

    def _score_again(self, start: int, end: int) -> None:
        calendar = self.settings.calendar
        for day in calendar.days(calendar.day_at(start).date, calendar.day_at(end - 1).date):
            score_forecasts(self.archive, day)

    def _open_months(self, current: Month) -> list[Month]:
        """Return the open months. One may stay open for good, so closed ones after it must cost nothing."""
        while self._open[-1] <= current or self._is_closed(self._open[-1]):
            self._open.append(self._open[-1].next)
        closed = set(filter(self._is_closed, self._open))
        self._to_learn |= closed  # They may have been closed by hand, or just before a crash.
        self._open = [month for month in self._open if month not in closed]
        self._settled = {day for day in self._settled if Month.of(day) in self._open}
        return [month for month in self._open if month <= current]

    def _is_closed(self, month: Month) -> bool:
        """Look a month up by its middle, which is in it under any time zone that it was closed in."""
        middle = sum(self.settings.calendar.span(month)) // 2
        return bool(self.ledger.latest_id(MonthClosed, middle, middle + 1))

    def _may_close(self, month: Month, now: float) -> bool:
        """After downtime, the readings that the broker has kept get time to arrive first."""
        hours = self.settings.timetable.close_after_hours
        if hours is None or month in self._left_open:
            return False
        grace, end = 3600 * hours, self.settings.calendar.span(month)[1]
        return now >= end + grace and now >= self._up_since + min(grace, SLOT_SECONDS)

    def _solving(self, job: str, subject: str, run: Callable[[], None]) -> Iterator[Job]:
        loss = self._losses.get(subject)
        if not (loss and 0 <= self.clock.now() - loss.at < REST_SECONDS * 2**loss.doublings / 2):
            yield Job(job, subject, run)

    def _watched(self, subject: str, days: int, solve: Callable[[Archive], Answer]) -> Answer:
        """There is no fallback: work that is lost fails its job."""
        doublings = self._losses.pop(subject, Loss(0, 0)).doublings
        seconds = days * self._patience_seconds * 2**doublings
        try:
            return self.watch("bills", subject, seconds, partial(solve, self.archive))
        except SolverLost:
            self._losses[subject] = Loss(self.clock.now(), min(doublings + 1, MOST_DOUBLINGS))
            # The lost thread keeps the old one.
            self.archive = Archive(self.settings, self.ledger, self.archive.executor)
            raise
