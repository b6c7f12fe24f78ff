"""The operator must know these things before a month is closed, as its bills could be wrong unseen."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import Literal, NamedTuple

import numpy as np

from commonwatt.calendar import DAY_SECONDS, Month
from commonwatt.community.feeds import in_hours
from commonwatt.community.members import Member
from commonwatt.markets.registry import bills_need_plans
from commonwatt.operations.archive import Archive
from commonwatt.operations.billed_time import billed_time
from commonwatt.operations.corrections import about_added_meters
from commonwatt.operations.energy.runs import read_energy
from commonwatt.operations.history import deleted_equipment, former_terms, repriced_days
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import (
    AccountsUpdated,
    CommunityChanged,
    MonthClosed,
    PlanPublished,
    Started,
)
from commonwatt.operations.review.items import held_items, leaps_on
from commonwatt.settlement.statement import Statement
from commonwatt.words import count, some_of

METERS_AT_ONCE = 500


class Caveat(NamedTuple):
    text: str
    closed_by: Literal["service", "hand", "nobody"] = "hand"
    """Who may close the month all the same."""


def caveats(archive: Archive, statement: Statement) -> list[Caveat]:
    """Return the caveats of an open month, whose preview is `statement`."""
    month = Month.parse(statement.month)
    runs, unbilled = _running_accounts(archive, month), _unbilled_kwh(archive, month)
    return [
        *_about_unbilled_energy(archive, month, unbilled),
        *_about_dropped_members(archive, month, runs, unbilled),
        *_about_meters_listed_too_late(archive, month),
        *_about_unmetered_members(archive, month),
        *_about_removed_members(archive, month),
        *_about_changed_days(archive, month, runs),
        *_about_missing_prices(statement),
        *_about_the_review(archive, statement),
        *_about_the_currency(statement, runs),
        *_about_the_time_zone(archive, month),
    ]


def _about_missing_prices(statement: Statement) -> Iterator[Caveat]:
    if hours := statement.fallback_hours:
        yield Caveat(
            f"No price has come for {in_hours(hours)} in {statement.month}, so the fallback price is "
            "billed. Send or import the prices."
        )


def _about_the_review(archive: Archive, statement: Statement) -> Iterator[Caveat]:
    """No member may keep a month open by what they send, and a later verdict brings a correction."""
    span = billed_time(archive, Month.parse(statement.month))
    items = [*held_items(archive.ledger, *span), *leaps_on(archive.settings, archive.ledger, statement)]
    if names := sorted({item.name for item in items}):
        yield Caveat(
            f"Data of {some_of(names)} in {statement.month} is held for review, and is not billed. Accept or "
            "refuse it with commonwatt review.",
            "service",
        )


def _about_unbilled_energy(
    archive: Archive, month: Month, unbilled: dict[str, dict[date, float]]
) -> Iterator[Caveat]:
    listed = archive.settings.meter_ids
    if unlisted := sorted(unbilled.keys() - listed):
        yield Caveat(
            f"{month} has readings of meters that the configuration does not list, which are on no bill: "
            f"{some_of(unlisted)}. List them again."
        )
    vacant = [
        f"{meter} ({sum(kwh.values()):,.1f} kWh from {min(kwh)} to {max(kwh)})"
        for meter, kwh in sorted(unbilled.items())
        if meter in listed and any(kwh.values())
    ]
    if vacant:
        yield Caveat(
            f"{month} has readings of days on which their meter was no member's, which are on no bill: "
            f"{some_of(vacant)}. Check joined, left, moves and metering_points.",
            "service",
        )


def _unbilled_kwh(archive: Archive, month: Month) -> dict[str, dict[date, float]]:
    """Return, by meter and by day on which it was nobody's and was read, its import plus export."""
    settings, days = archive.settings, archive.settings.calendar.days_of(month)
    owned: dict[str, set[date]] = defaultdict(set)
    dated = [member for member in settings.members if member.is_dated]
    for meter, first, last in (tenancy for member in dated for tenancy in member.tenancies()):
        owned[meter].update(day.date for day in days if first <= day.date <= last)
    read = archive.ledger.meters_read(days[0].start, days[-1].end)
    partly = {meter for meter, dates in owned.items() if len(dates) < len(days)}
    meters = sorted((read - settings.meter_ids) | (read & partly))
    found: dict[str, dict[date, float]] = defaultdict(dict)
    inside = billed_time(archive, month).slots_of
    for at in range(0, len(meters), METERS_AT_ONCE):
        energy = read_energy(archive.ledger, meters[at : at + METERS_AT_ONCE], days[0].start, days[-1].end)
        for day in days:
            part = energy.during(slice(days[0].slot(day.start), days[0].slot(day.end)))
            kwh = (part.import_kwh + part.export_kwh) @ inside(day)
            for row in np.flatnonzero((part.quality * inside(day)).any(axis=1)).tolist():
                if day.date not in owned.get(part.ids[row], ()):
                    found[part.ids[row]][day.date] = float(kwh[row])
    return dict(found)


def _about_meters_listed_too_late(archive: Archive, month: Month) -> Iterator[Caveat]:
    if (before := _closed_before(archive, month)) and (said := about_added_meters(archive, before)):
        yield Caveat(said, "service")


def _about_unmetered_members(archive: Archive, month: Month) -> Iterator[Caveat]:
    dates, unmetered = [day.date for day in archive.settings.calendar.days_of(month)], []
    for member in (member for member in archive.settings.members if member.is_dated):
        if without := [day for day in dates if member.belongs_on(day) and not member.meters_on(day)]:
            unmetered.append(f"{member.id} ({count(len(without), 'day')} from {without[0]})")
    if unmetered:
        yield Caveat(
            f"{month} has days on which a member had no metering point, so only fixed fees are billed for "
            f"them: {some_of(unmetered)}. Check joined, left and metering_points.",
            "service",
        )


def _about_dropped_members(
    archive: Archive, month: Month, runs: Sequence[AccountsUpdated], unbilled: dict[str, dict[date, float]]
) -> Iterator[Caveat]:
    """Find the tenants whose entry was written over, where it should have been given a last day."""
    settings, dropped = archive.settings, set[str]()
    joined = {member.id: member.joined or date.min for member in settings.members}
    for run in runs:
        today, bills = settings.calendar.day_at(run.start).date, run.statement.members
        gone = (name for name in bills if joined.get(name, date.max) > today)
        dropped.update(
            n for n in gone if bills[n].figures.get("import_kwh") or bills[n].figures.get("export_kwh")
        )
    if before := _closed_before(archive, month):
        listed = before.terms["members"]
        gone_since = [each for each in listed if joined.get(each["id"], date.max) > month.first]
        undated = _meters_carried_on(archive, month) if gone_since else set()
        for member in map(Member.model_validate, gone_since):
            meters = member.meters_on(month.first)
            if member.belongs_on(month.first) and any(m in unbilled or m in undated for m in meters):
                dropped.add(member.id)
    if dropped:
        yield Caveat(
            f"The configuration no longer has the days of {month} that were being billed to "
            f"{some_of(sorted(dropped))}, so they are on no bill, or on another member's. Keep a tenant who "
            "moves out listed, with left, and list the next one apart, with joined."
        )


def _about_removed_members(archive: Archive, month: Month) -> Iterator[Caveat]:
    settings = archive.settings
    kept = (
        (member for member in settings.members if member.id in settings.removed) if settings.removed else ()
    )
    if ends := [f"{m.id} up to {m.left}" for m in kept if m.left and Month.of(m.left) == month]:
        yield Caveat(
            f"A member who is taken off the list is billed up to the day before, here {some_of(ends)}. For "
            "another last day, list them again with left.",
            "service",
        )


def _about_changed_days(archive: Archive, month: Month, runs: Sequence[AccountsUpdated]) -> Iterator[Caveat]:
    settings, ran_until = archive.settings, max((run.start for run in runs), default=0)
    former = former_terms(settings, archive.ledger, settings.calendar.days_of(month), ran_until)
    if deleted := deleted_equipment(settings, former):
        yield Caveat(
            f"Days of {month} began with {some_of(deleted)}, which the configuration no longer has, so "
            "they are billed as if it had never been there. To end an asset or a plant, list it with until.",
            "service",
        )
    if days := repriced_days(settings, former):
        yield Caveat(
            f"The tariff of {count(len(days), 'day')} from {days[0]} to {days[-1]} was changed later, and "
            "is billed as it stands now. If the change was not meant for them, give it a from date. "
            "commonwatt export CONFIG history lists the earlier values.",
            "service",
        )


def _closed_before(archive: Archive, month: Month) -> MonthClosed | None:
    instant = archive.settings.calendar.span(month)[0] - 14 * DAY_SECONDS
    found = archive.ledger.latest(MonthClosed, instant, instant + 1)
    return found.record if found else None


def _meters_carried_on(archive: Archive, month: Month) -> set[str]:
    """Return the meters that have the same member on the month's first day as on the day before."""
    tenancies = (tenancy for member in archive.settings.members for tenancy in member.tenancies())
    eve = month.first - timedelta(days=1)
    return {meter for meter, first, last in tenancies if first <= eve < last}


def _about_the_currency(statement: Statement, runs: Sequence[AccountsUpdated]) -> Iterator[Caveat]:
    if others := sorted({run.statement.currency for run in runs} - {statement.currency}):
        yield Caveat(
            f"community.currency is {statement.currency}, but {statement.month} was run in {others[0]}. Its "
            f"tariffs, feeds and published prices are all read as {statement.currency}, unconverted."
        )


def _about_the_time_zone(archive: Archive, month: Month) -> Iterator[Caveat]:
    """A plan is for a whole local day, so in another zone its coupons or its programme would be lost."""
    ledger, settings, fitting, astray = archive.ledger, archive.settings, 0, 0
    for day in settings.calendar.days_of(month):
        noon = (day.start + day.end) // 2
        if ledger.has(PlanPublished, day.start):
            fitting += 1
        elif (plan := ledger.latest(PlanPublished, noon, noon + 1)) and Month.of(plan.record.day) == month:
            astray += bills_need_plans(plan.record.market["kind"])
    if astray:
        yield Caveat(
            f"community.timezone is {settings.community.timezone}, but {count(astray, 'day')} of {month} had "
            "plans in another zone. They are billed as if unplanned, with no coupons or rewards. Put the "
            "earlier zone back to close the month as it was published.",
            "hand" if fitting else "nobody",
        )


def _running_accounts(archive: Archive, month: Month) -> list[AccountsUpdated]:
    """Return the month's last running accounts under each configuration that the service has had."""
    start, end = archive.settings.calendar.span(month)
    changes = [each.id for kind in (Started, CommunityChanged) for each in archive.ledger.find(kind, start)]
    views: list[Ledger] = [archive.ledger.as_of(entry) for entry in changes]
    by_entry = {view.latest_id(AccountsUpdated, start, end): view for view in (*views, archive.ledger)}
    found = (view.latest(AccountsUpdated, start, end) for entry, view in by_entry.items() if entry)
    return [entry.record for entry in found if entry and entry.record.statement.month == str(month)]
