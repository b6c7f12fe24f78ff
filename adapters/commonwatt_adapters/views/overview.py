"""The overview says whether today is going well: what needs attention, and a few figures."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Literal

from pydantic import BaseModel, Field

from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS, Month, iso, slot_start
from commonwatt.community.feeds import in_hours
from commonwatt.money import Currency
from commonwatt.operations.bounding import bounds_noted
from commonwatt.operations.feed_prices import about_missing_prices
from commonwatt.operations.records import (
    AccountsUpdated,
    Held,
    HoldDecided,
    LeapDecided,
    Missed,
    MonthClosed,
    MonthLeftOpen,
    SeriesReceived,
    Started,
)
from commonwatt.operations.review.items import Item, held_items, leap_items, leaps_on
from commonwatt.solver.outcome import Outcome
from commonwatt.words import count, figure, in_words, some_of
from commonwatt_adapters.views.board import LARGE_COMMUNITY_METERS, Board

# A plan is not late until the solver has had its time and this much more.
PATIENCE_SECONDS = 300
BACKLOG_ENTRIES = 1000


class Health(BaseModel):
    """Only the running service knows its health. This names no member, so it needs no login."""

    status: Literal["ok", "no broker", "no ledger", "standby"]
    messages_stored: int
    messages_rejected: int
    jobs_failed: int
    influx: Literal["off", "ok", "behind"]
    influx_backlog: int = 0
    configuration: Literal["ok", "refused", "needs a restart"] = "ok"
    refusal: str = Field("", exclude=True)
    """Why the configuration was refused. That may name a member, so it is not sent with the rest."""


class Concern(BaseModel):
    kind: str
    text: str
    link: str | None = None


class Figure(BaseModel):
    name: str
    value: str
    unit: str = ""


class Overview(BaseModel):
    community: str
    mechanism: str
    time: str
    attention: list[Concern]
    figures: list[Figure]


def overview(board: Board, health: Health | None) -> Overview:
    """Return the overview. `health` is None if the service is not running."""
    config = board.config
    return Overview(
        community=config.community.id,
        mechanism=config.mechanism.kind,
        time=iso(board.clock.now(), config.calendar.zone),
        attention=[
            *_about_the_service(board, health),
            *_about_the_community(board),
        ],
        figures=list(_figures(board)),
    )


def describe_outcome(outcome: Outcome, board: Board, start: int) -> list[str]:
    """Return an outcome's shortfalls and notes as sentences. `start` is the instant of its slot 0."""
    by_limit: dict[tuple[str, str], list[int]] = {}
    for n, shortfall in enumerate(outcome.shortfalls):
        by_limit.setdefault((shortfall.asset, shortfall.limit), []).append(n)
    said = []
    for (asset, limit), places in by_limit.items():
        worst = max((outcome.shortfalls[n] for n in places), key=lambda each: each.amount)
        when = board.time_of(start + SLOT_SECONDS * worst.slot)
        more = f", and less in {count(len(places) - 1, 'other quarter-hour')}" if len(places) > 1 else ""
        said.append(
            f"{asset} misses its {in_words(limit)} by {worst.amount:,.2f} {worst.unit} at {when}{more}."
        )
    return [*said, *outcome.notes]


def _about_the_service(board: Board, health: Health | None) -> Iterator[Concern]:
    if health is None:
        yield Concern(kind="service", text="The service is not running, or does not answer on its port.")
        return
    if health.status == "standby":
        yield Concern(kind="service", text="This service is a standby. Ask the leader how it is doing.")
    if health.status == "no ledger":
        yield Concern(kind="service", text="The service cannot reach the ledger, so readings have to wait.")
    if health.status == "no broker":
        yield Concern(kind="broker", text="The MQTT broker cannot be reached, so no readings arrive.")
    if health.configuration == "refused":
        why = f": {health.refusal}" if health.refusal else ". The first page and the log say why."
        said = f"The saved configuration was refused, and the one before stays in force{why}"
        yield Concern(kind="configuration", text=said)
    if health.configuration == "needs a restart":
        said = (
            "A connection was changed in the configuration, which holds only once the service is restarted."
        )
        yield Concern(kind="configuration", text=said)
    if health.influx == "behind" or health.influx_backlog > BACKLOG_ENTRIES:
        waiting = count(health.influx_backlog, "record")
        yield Concern(
            kind="influx", text=f"InfluxDB is behind by {waiting}. Nothing is lost; it will catch up."
        )
    if health.jobs_failed:
        failed = count(health.jobs_failed, "job")
        yield Concern(kind="jobs", text=f"{failed} failed since the start. The log has the cause.")
    if rejected := board.ledger.count_rejected(int(board.clock.now()) - DAY_SECONDS):
        said = f"{count(rejected, 'message')} of the last 24 hours could not be used."
        yield Concern(kind="rejected", text=said, link="/rejected")


def _about_the_community(board: Board) -> Iterator[Concern]:
    if lacking := board.config.lacking:
        yield Concern(kind="configuration", text=f"Nothing is planned or billed yet, as the {lacking}.")
        return
    for about in (_about_the_day, _about_the_meters, _about_the_claims, _about_the_prices, _about_the_months):
        yield from about(board)


def _about_the_day(board: Board) -> Iterator[Concern]:
    config, now, today = board.config, board.clock.now(), board.today
    gate = today.at(config.timetable.plan_at) + config.solver.time_limit_seconds + PATIENCE_SECONDS
    for name, day, is_due in (("Today", today, True), ("Tomorrow", board.tomorrow, now > gate)):
        plan, link = board.plan(day), "/" if day == today else "/tomorrow"
        if (
            is_due
            and not (plan and plan.is_published)
            and config.members_on(day.date)
            and board.is_steered(day)
        ):
            yield Concern(kind="plan", text=f"{name} has no plan yet.")
        elif plan and plan.outcome.status == "degraded":
            cause = " ".join(describe_outcome(plan.outcome, board, day.start)[:2])
            fault = "could not keep every limit" if plan.outcome.shortfalls else "rests on a fallback"
            yield Concern(kind="plan", text=f"{name}'s plan {fault}. {cause}", link=link)
    dispatch = board.dispatch_now()
    if dispatch is None and board.plan(today):
        yield Concern(
            kind="dispatch", text=f"No set-points have gone out for {board.time_of(slot_start(now))}."
        )
    if dispatch and dispatch.dispatch.outcome.status == "degraded":
        cause = " ".join(describe_outcome(dispatch.dispatch.outcome, board, today.start)[:2])
        yield Concern(kind="dispatch", text=f"The latest set-points cannot keep every limit. {cause}")
    missed = (entry.record for entry in board.ledger.find(Missed, today.start, today.end))
    if slots := sum(today.slot(m.end) - max(today.slot(m.start), 0) for m in missed if m.job == "dispatch"):
        yield Concern(kind="missed", text=f"Today has had {count(slots, 'quarter-hour')} without set-points.")


def _about_the_meters(board: Board) -> Iterator[Concern]:
    if silent := board.silent():
        said = f"{count(len(silent), 'meter is', 'meters are')} silent: {some_of(silent)}."
        yield Concern(kind="silent", text=said, link="/members?silent=1")
    if names := sorted(_names_under_review(board)):
        said = f"Data of {some_of(names)} is held for review, and is not billed."
        yield Concern(kind="review", text=f"{said} Accept or refuse it with commonwatt review.")


def _names_under_review(board: Board) -> set[str]:
    """Return whose data awaits a verdict. New leaps are looked for once a quarter-hour."""
    ledger = board.ledger
    holds = [ledger.latest_id(kind) for kind in (Held, HoldDecided)]
    start = slot_start(board.clock.now())
    leaps = [start, *(ledger.latest_id(kind) for kind in (LeapDecided, AccountsUpdated, MonthClosed))]
    held = board.cached("holds", holds, lambda: {item.name for item in held_items(ledger)})
    return held | board.cached("leaps", (holds, leaps), lambda: {item.name for item in _recent_leaps(board)})


def _recent_leaps(board: Board) -> list[Item]:
    """Return the leaps of this month and the last."""
    config = board.config
    before = Month.of(board.today.date.replace(day=1) - timedelta(days=1))
    (start, end), closed = config.calendar.span(before), board.closed().get(str(before))
    billed = closed or board.latest(AccountsUpdated, start, end), board.running()
    leaps = [item for each in billed if each for item in leaps_on(config, board.ledger, each.statement)]
    if not closed and len(config.meter_ids) <= LARGE_COMMUNITY_METERS:
        # A month's last count comes after its last running account.
        leaps += leap_items(config, board.ledger, sorted(config.meter_ids), end - DAY_SECONDS, end)
    return leaps


def _about_the_claims(board: Board) -> Iterator[Concern]:
    plans, dispatch = map(board.plan, (board.today, board.tomorrow)), board.dispatch_now()
    outcomes = [plan.outcome for plan in plans if plan] + ([dispatch.dispatch.outcome] if dispatch else [])
    for note in dict.fromkeys(note for outcome in outcomes for note in bounds_noted(outcome)):
        yield Concern(kind="bounded", text=note)


def _about_the_prices(board: Board) -> Iterator[Concern]:
    """Tomorrow's prices are missed only once the gate has passed."""
    config, today, running = board.config, board.today, board.running()
    is_past_gate = board.clock.now() >= today.at(config.timetable.plan_at)
    span = today.start, (board.tomorrow if is_past_gate else today).end
    version = span, board.ledger.latest_id(SeriesReceived)
    if said := board.cached("prices", version, lambda: about_missing_prices(config, board.ledger, *span)):
        yield Concern(kind="prices", text=said)
    elif running and (hours := running.statement.fallback_hours):
        said = f"This month's bills have {in_hours(hours)} at the fallback price. Send or import the prices."
        yield Concern(kind="prices", text=said, link=f"/months/{running.statement.month}")


def _about_the_months(board: Board) -> Iterator[Concern]:
    """Name the months that are overdue. Those before the first start may have been billed elsewhere."""
    config, started = board.config, board.ledger.earliest(Started) or board.clock.now()
    waiting = 3600 * (config.timetable.close_after_hours or 0) + 2 * SLOT_SECONDS
    for month in board.months():
        start, end = config.calendar.span(month)
        if started < end < board.clock.now() - waiting and str(month) not in board.closed():
            left_open = board.latest(MonthLeftOpen, start, start + 1)
            said = f"{month.first:%B %Y} is not closed yet{f': {left_open.reason}' if left_open else '.'}"
            yield Concern(kind="month", text=said, link=f"/months/{month}")


def _figures(board: Board) -> Iterator[Figure]:
    code, dispatch, running = board.config.currency.code, board.dispatch_now(), board.running()
    if dispatch:
        grid_kw = dispatch.dispatch.figures["grid_kw"]
        yield Figure(name="Price now", value=figure(dispatch.price, 3), unit=f"{code} per kWh")
        name = "Expected from the grid" if grid_kw >= 0 else "Expected feed-in"
        yield Figure(name=name, value=f"{abs(grid_kw):,.1f}", unit="kW")
    if running:
        statement, month = running.statement, f"{Month.parse(running.statement.month).first:%B}"
        text = Currency(statement.currency).text
        yield Figure(name=f"Bills for {month} so far", value=text(statement.billed), unit=statement.currency)
        if savings := [bill.saving for bill in statement.members.values() if bill.saving is not None]:
            yield Figure(name="Saved against being alone", value=text(sum(savings)), unit=statement.currency)
    today, silent = board.today.date, set(board.silent())
    members = board.config.members_on(today)
    heard = sum(silent.isdisjoint(member.meters_on(today)) for member in members)
    if board.is_live():
        yield Figure(name="Members heard from", value=f"{heard:,}", unit=f"of {len(members):,}")
