"""Previewing a month, closing it, and working it out again."""

import structlog

from commonwatt.by_id import JsonTable
from commonwatt.community.calendar import Day, Month, iso
from commonwatt.metering.quarter_hours import quarter_hours
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import DayAccount, Memory, Progress, settle_month, statement_of
from commonwatt.operations.corrections import meters_with_gaps, on_its_terms, outstanding
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import MonthClosed
from commonwatt.schema import Refused
from commonwatt.settings import Settings
from commonwatt.settlement.charges import numbered, with_corrections
from commonwatt.settlement.statement import Statement
from commonwatt.words import some_of

log = structlog.get_logger()


def closed(ledger: Ledger, settings: Settings, month: Month) -> MonthClosed | None:
    """Found by name, so that a month stays closed if the community's time zone is changed."""
    found = ledger.find(MonthClosed, *settings.calendar.span(month))
    return next((entry.record for entry in found if entry.record.statement.month == str(month)), None)


def require_closed(ledger: Ledger, settings: Settings, month: Month) -> MonthClosed:
    if record := closed(ledger, settings, month):
        return record
    raise Refused(f"{month} is not closed; close it with settle --final")


def preview(
    archive: Archive,
    month: Month,
    now: float,
    progress: Progress = iter,
    memory: Memory = "use",
    days: dict[Day, DayAccount] | None = None,
) -> Statement:
    """`days` spares settling them, where the caller has."""
    if days is None:
        statement = settle_month(archive, month, now, progress, memory)
    else:
        statement = statement_of(month, archive.settings, days.values(), now)
    if not any(bill.figures.get("metered_slots") for bill in statement.members.values()):
        raise Refused(f"there are no readings of any member in {month}; import some, or check the month")
    return with_corrections(statement, outstanding(archive, month, now, memory))


def unowned(archive: Archive, month: Month) -> str | None:
    """A warning, if a member was removed or given another meter, and so their readings are on no bill."""
    start, end = archive.settings.calendar.span(month)
    listed = archive.settings.meter_ids
    stored = archive.ledger.readings(sorted(archive.ledger.meters_read(start, end) - listed), start, end)
    energy = quarter_hours(stored, start, end)
    names = [meter for meter, quality in zip(energy.ids, energy.quality, strict=True) if quality.any()]
    if not names:
        return None
    return (
        f"{month} has readings of meters that the configuration does not list, which are on no bill: "
        f"{some_of(names)}"
    )


def close_month(
    archive: Archive, month: Month, now: float, progress: Progress = iter, *, by_hand: bool = False
) -> Statement:
    start, end = archive.settings.calendar.span(month)
    if now < end:
        ends = iso(end, archive.settings.calendar.zone)
        raise Refused(f"{month} is not over until {ends}, so it can be previewed but not closed")
    if not by_hand and (warning := unowned(archive, month)):
        raise Refused(f"{warning}; list them again, or close the month with settle --final")
    # Readings keep arriving, so all days are read as they stood at one moment.
    known_up_to, terms = archive.ledger.newest(), JsonTable.of(archive.settings.terms())
    statement = numbered(preview(archive.as_of(known_up_to), month, now, progress, "keep"))
    record = MonthClosed(
        start=start,
        end=end,
        statement=statement,
        terms=terms,
        rules=archive.settings.rules,
        known_up_to=known_up_to,
        closed_at=int(now),
        meters_with_gaps=meters_with_gaps(archive.settings, statement),
    )
    newest = archive.ledger.latest(MonthClosed)
    if newest and newest.id > known_up_to and not closed(archive.ledger, archive.settings, month):
        # Another month was closed meanwhile, and may carry the same corrections.
        return close_month(archive, month, now, progress, by_hand=by_hand)
    if archive.ledger.append(record):
        log.info("month closed", month=str(month), billed=archive.settings.currency.text(statement.billed))
    # If the service and `settle --final` closed it at the same time, the first of them holds.
    return (closed(archive.ledger, archive.settings, month) or record).statement


def as_billed(archive: Archive, month: MonthClosed) -> Archive:
    """What was known when the month was closed, on the terms that were applied."""
    return on_its_terms(archive, month).as_of(month.known_up_to)


def recomputed(archive: Archive, month: MonthClosed, progress: Progress = iter) -> Statement:
    """From the readings and the published plans alone. It must equal the statement that was sent."""
    name = Month.parse(month.statement.month)
    return numbered(preview(as_billed(archive, month), name, month.end, progress, "ignore"))
