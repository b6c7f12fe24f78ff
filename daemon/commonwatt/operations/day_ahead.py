"""This lane plans tomorrow at the gate, and today if it has no plan."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import structlog

from commonwatt.by_id import SeriesTable
from commonwatt.calendar import Day
from commonwatt.community.feeds import unfed_note
from commonwatt.forecasting.forecast import average_kw, on_standard_profile, usual_kw
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.market import Announcement, Market, Planned
from commonwatt.metering.facts import Facts
from commonwatt.operations.archive import MarketDays
from commonwatt.operations.bounding import Bounding
from commonwatt.operations.day_market import assignment
from commonwatt.operations.lane import Job, Lane
from commonwatt.operations.learning import last_lesson
from commonwatt.operations.plan_costs import plan_costs_on
from commonwatt.operations.records import (
    BidReceived,
    Dump,
    MarketAssigned,
    Missed,
    PlanDrafted,
    PlanPublished,
    SeriesReceived,
    SessionReceived,
)
from commonwatt.operations.track_record import forecasts_made
from commonwatt.schema import Floats
from commonwatt.solver.embargo import solver_embargo
from commonwatt.solver.outcome import Outcome
from commonwatt.words import some_of

log = structlog.get_logger()

# This is added to twice the time limit, which covers neither building a model nor checking its answer.
GRACE_SECONDS = 300


class _SolvedDay(NamedTuple):
    outlook: Outlook
    planned: Planned[Any, Any]
    announcement: Announcement
    on_standard_profile: list[str]
    bounds: tuple[str, ...]
    """The notes on claims that were bounded."""

    def shared_fields(self) -> dict[str, Any]:
        """Return the fields that a draft and a published plan have in common."""
        day, plan, said = self.outlook.facts.day, self.planned.plan, self.announcement
        outcome = {name: getattr(plan, name) for name in Outcome.model_fields}
        outcome["notes"] = (*plan.notes, *self.bounds, *_standard_profile_notes(self.on_standard_profile))
        if unfed := unfed_note(self.outlook.facts):
            outcome |= {"status": "degraded", "notes": (unfed, *outcome["notes"])}
        return {
            "start": day.start,
            "end": day.end,
            "day": day.date,
            "outcome": Outcome(**outcome),
            "announcement": said.model_copy(update={"power_kw": SeriesTable.of(said.power_kw).rounded()}),
        }


class DayAhead(Lane):
    _drafted_in = 0

    @cached_property
    def _bounding(self) -> Bounding:
        return Bounding(self.archive)

    def due(self, now: float) -> Iterator[Job]:
        market, today = self.settings.mechanism, self.settings.calendar.day_at(now)
        if not isinstance(market, Market):
            if self._has_no_market(today):
                yield Job("assign", today.date, partial(self.assign, today))
            return
        if self._has_no_market(today):
            yield Job("plan", today.date, partial(self.publish, market, today))
        tomorrow = self.settings.calendar.after(today)
        if not self._has_no_market(tomorrow):
            return
        if now >= today.at(self.settings.timetable.plan_at):
            yield Job("plan", tomorrow.date, partial(self.publish, market, tomorrow))
        elif self.turn(now) != self._drafted_in and self._has_new_inputs(tomorrow):
            self._drafted_in = self.turn(now)
            yield Job("draft", tomorrow.date, partial(self.draft, market, tomorrow))

    def assign(self, day: Day) -> None:
        """Record that the day runs under the configured market, which only bills."""
        market = self.settings.mechanism.model_dump(mode="json", by_alias=True)
        self.ledger.append(MarketAssigned(start=day.start, end=day.end, market=market))

    def draft(self, market: Market[Any, Any], day: Day) -> None:
        began, facts, now = self.clock.stopwatch(), self.archive.facts(day), self.clock.now()
        solved = self._plan(market, facts, usual_kw(self.archive.histories(facts, now)), now, "draft")
        self.ledger.append(PlanDrafted(**solved.shared_fields(), seconds=self.clock.stopwatch() - began))

    def publish(self, market: Market[Any, Any], day: Day) -> None:
        began, facts, now = self.clock.stopwatch(), self.archive.facts(day), self.clock.now()
        known = self.archive.histories(facts, now)
        usual, average = usual_kw(known), average_kw(known)
        del known  # The solve needs the memory.
        solved = self._plan(market, facts, usual, now, "plan")
        plan = PlanPublished(
            **solved.shared_fields(),
            market=market.model_dump(mode="json", by_alias=True),
            case=Dump.of(solved.planned.case),
            plan=Dump.of(solved.planned.plan),
            forecast_kw=SeriesTable.of(solved.outlook.forecast_kw).rounded(),
            seconds=self.clock.stopwatch() - began,
        )
        # A forecast is scored as it was sent, not as it was bounded.
        forecasts = forecasts_made(replace(solved.outlook, facts=facts), usual, average)
        last = self.ledger.latest(PlanPublished), self.ledger.latest(MarketAssigned)
        since = max((entry.record.end for entry in last if entry), default=day.start)
        missed = [Missed(job="day_ahead", start=since, end=day.start)] if since < day.start else []
        if self.announce(*missed, plan, forecasts):
            report = log.warning if plan.outcome.status == "degraded" else log.info
            said = [*map(str, plan.outcome.shortfalls), *plan.outcome.notes]
            report("plan published", day=str(day.date), status=plan.outcome.status, notes=said)

    def _has_no_market(self, day: Day) -> bool:
        """Tell whether a day with members is still neither planned nor assigned."""
        if self.ledger.has(PlanPublished, day.start) or assignment(self.ledger, day):
            return False
        return bool(self.settings.members_on(day.date))

    def _has_new_inputs(self, day: Day) -> bool:
        kinds = SeriesReceived, SessionReceived, BidReceived
        newest = max(self.ledger.latest_id(kind, day.start, day.end) for kind in kinds)
        return newest > self.ledger.latest_id(PlanDrafted, day.start, day.end)

    def _plan(
        self, market: Market[Any, Any], facts: Facts, usual: Mapping[str, Floats], now: float, purpose: str
    ) -> _SolvedDay:
        day = facts.day
        outlook, bounds = self._bounding.outlook(facts, usual, min(max(day.slot(now), 0), day.slots - 1))
        outlook = replace(outlook, plan_costs=plan_costs_on(self.archive, day, now))
        history = MarketDays(self.archive, self.archive.weeks_before(day))
        case = market.case_with_history(outlook, history, last_lesson(self.archive))
        planned = Planned(case, self._watched(market, case, f"{purpose} {day.date}"))
        guessed = on_standard_profile(outlook.facts, usual)
        return _SolvedDay(outlook, planned, market.announce(outlook, planned), guessed, bounds)

    def _watched(self, market: Market[Any, Any], case: Any, subject: str) -> Any:
        """Return the plan, or the fallback if the solver hangs or crashes."""
        seconds = 2 * self.settings.solver.time_limit_seconds + GRACE_SECONDS
        try:
            return self.watch("plan", subject, seconds, partial(self._solve, market, case))
        except Exception as reason:  # The solver is lost, or has failed a fallback that tried it too.
            log.exception("the solver was given up, so the day is planned by rule")
            with solver_embargo(str(reason)):
                return market.fallback(case, str(reason))

    def _solve(self, market: Market[Any, Any], case: Any) -> Any:
        try:
            return market.plan(case, self.settings.solver)
        except Exception as error:  # Whatever went wrong in the solver, the day needs a plan.
            log.exception("no plan from the solver, so the fallback is used")
            return market.fallback(case, str(error))


def _standard_profile_notes(names: list[str]) -> Iterator[str]:
    if names:
        yield f"Planned from a standard profile, for want of readings or a forecast: {some_of(names)}."
