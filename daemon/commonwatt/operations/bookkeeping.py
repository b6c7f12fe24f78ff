"""The unhurried work: settling and scoring days that are over, closing months, corrections, and tidying."""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import partial

import structlog

from commonwatt.community.calendar import DAY_SECONDS, SLOT_SECONDS, Month, slot_start
from commonwatt.operations.billing import settle_day
from commonwatt.operations.corrections import corrections
from commonwatt.operations.lane import Job, Lane
from commonwatt.operations.metered import changed_spans
from commonwatt.operations.month_end import close_month
from commonwatt.operations.ports import FOREVER, Clock, Ledger
from commonwatt.operations.records import (
    MonthClosed,
    MonthCorrected,
    ReadingsStored,
    SeriesReceived,
    SessionReceived,
    Started,
)
from commonwatt.operations.track_record import score_forecasts
from commonwatt.schema import Refused
from commonwatt.settings import Settings
from commonwatt.spread import Spread

log = structlog.get_logger()

READER = "bookkeeping"
ENTRIES_AT_ONCE = 5000


class Bookkeeping(Lane):
    def __init__(self, settings: Settings, ledger: Ledger, clock: Clock, spread: Spread) -> None:
        super().__init__(settings, ledger, clock, spread)
        self._up_since = clock.now()
        # History from before the first start is closed only by hand: it may have been billed elsewhere.
        first_start = min((entry.record.start for entry in ledger.find(Started)), default=self._up_since)
        self._oldest_open = Month.of(settings.calendar.day_at(first_start).date)
        self._reviewed_in_slot = 0
        self._tidied_on: date | None = None
        self._settled: set[date] = set()
        self._scored: set[date] = set()
        self._without_readings: set[Month] = set()

    def due(self, now: float) -> Iterator[Job]:
        if slot_start(now) == self._reviewed_in_slot:
            return
        self._reviewed_in_slot = slot_start(now)
        today = self.settings.calendar.day_at(now).date
        yield Job("review", today, partial(self.review, now))
        yield from self._scoring(today, now)
        for month in self._open_months(Month.of(today)):
            for day in self.settings.calendar.days(month.first, today):
                # One slot's wait lets the day's last readings arrive.
                if (
                    day.date not in self._settled
                    and day.date < month.next.first
                    and day.end + SLOT_SECONDS <= now
                ):
                    yield Job("settle", day.date, partial(self.settle, day.date, now))
            if self._may_close(month, now):
                yield Job("close", month, partial(self.close, month, now))
        if self._tidied_on != today:
            yield Job("tidy", today, partial(self.tidy, today, now))

    def review(self, now: float) -> None:
        """Late data has its days settled and scored again, and a closed month's corrections worked out."""
        kinds = ReadingsStored, SeriesReceived, SessionReceived
        while entries := self.ledger.since(self.ledger.cursor(READER), kinds, ENTRIES_AT_ONCE):
            records = [entry.record for entry in entries]
            spans = {(r.start, r.end) for r in records if not isinstance(r, ReadingsStored)}
            spans |= changed_spans(self.ledger, (r for r in records if isinstance(r, ReadingsStored))).keys()
            first, last = min(start for start, _ in spans), max(end for _, end in spans)
            earliest = self.settings.calendar.day_at(first).date
            self._settled = {day for day in self._settled if day < earliest}
            self._scored = {day for day in self._scored if day < earliest}
            self._without_readings = {month for month in self._without_readings if month < Month.of(earliest)}
            for closed in self.ledger.find(MonthClosed, first, last):
                if any(start < closed.record.end and closed.record.start < end for start, end in spans):
                    self._correct(closed.record, now)
                    self._score_again(max(first, closed.record.start), min(last, closed.record.end))
            self.ledger.advance(READER, entries[-1].id)

    def settle(self, day: date, now: float) -> None:
        settle_day(self.archive, self.settings.calendar.day(day), now, "keep")
        self._settled.add(day)

    def score(self, day: date) -> None:
        score_forecasts(self.archive, self.settings.calendar.day(day))
        self._scored.add(day)

    def close(self, month: Month, now: float) -> None:
        try:
            close_month(self.archive, month, now)
        except Refused as reason:
            self._without_readings.add(month)
            if any(self.settings.members_on(day.date) for day in self.settings.calendar.days_of(month)):
                log.warning("month left open", month=str(month), reason=str(reason))

    def tidy(self, today: date, now: float) -> None:
        keep_seconds = self.settings.timetable.keep_messages_days * DAY_SECONDS
        self.ledger.tidy(int(now) // DAY_SECONDS * DAY_SECONDS, int(now - keep_seconds))
        self._tidied_on = today

    def _scoring(self, today: date, now: float) -> Iterator[Job]:
        """Yesterday is always looked at, as its month may have closed at midnight."""
        first = min(self._oldest_open.first, today - timedelta(days=1))
        self._scored = {day for day in self._scored if day >= first}
        for day in self.settings.calendar.days(first, today):
            if day.date not in self._scored and day.end + SLOT_SECONDS <= now:
                yield Job("score", day.date, partial(self.score, day.date))

    def _score_again(self, start: int, end: int) -> None:
        calendar = self.settings.calendar
        for day in calendar.days(calendar.day_at(start).date, calendar.day_at(end - 1).date):
            score_forecasts(self.archive, day)

    def _open_months(self, current: Month) -> list[Month]:
        since = self.settings.calendar.span(self._oldest_open)[0]
        closed = {entry.record.statement.month for entry in self.ledger.find(MonthClosed, since, FOREVER)}
        months, month = [], self._oldest_open
        while month <= current:
            months += [] if str(month) in closed else [month]
            month = month.next
        self._oldest_open = months[0] if months else self._oldest_open
        self._settled = {day for day in self._settled if day >= self._oldest_open.first}
        return months

    def _may_close(self, month: Month, now: float) -> bool:
        """After downtime, the readings that the broker has kept get time to arrive first."""
        hours = self.settings.timetable.close_after_hours
        if hours is None or month in self._without_readings:
            return False
        grace, end = 3600 * hours, self.settings.calendar.span(month)[1]
        return now >= end + grace and now >= self._up_since + min(grace, SLOT_SECONDS)

    def _correct(self, month: MonthClosed, now: float) -> None:
        amounts, billed = corrections(self.archive, month, now, memory="keep"), month.statement
        last = self.ledger.latest(MonthCorrected, month.start, month.end)
        if amounts != (last.record.corrections if last else dict.fromkeys(amounts, 0)):
            span = {"start": month.start, "end": month.end}
            self.ledger.append(
                MonthCorrected(**span, month=billed.month, currency=billed.currency, corrections=amounts)
            )
            log.warning("late data changes a closed month", month=billed.month)
