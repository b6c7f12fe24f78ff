"""This module previews a month, closes it, and recomputes it once it is closed."""

from collections.abc import Callable

import structlog

from commonwatt.by_id import JsonTable
from commonwatt.calendar import Day, Month, iso
from commonwatt.operations.archive import Archive
from commonwatt.operations.billed_time import billed_time
from commonwatt.operations.billing import DayAccount, Memory, Progress, settle_month, statement_of
from commonwatt.operations.caveats import Caveat, caveats
from commonwatt.operations.closed_months import closed_month
from commonwatt.operations.corrections import as_billed, meters_with_gaps, with_outstanding
from commonwatt.operations.records import MonthClosed
from commonwatt.schema import Refused
from commonwatt.settlement.statement import Statement

log = structlog.get_logger()


def preview(
    archive: Archive,
    month: Month,
    now: float,
    progress: Progress = iter,
    memory: Memory = "use",
    days: dict[Day, DayAccount] | None = None,
) -> Statement:
    """Return the month's statement as it stands. A caller that has settled the days passes them as `days`."""
    if days is None:
        statement = settle_month(archive, month, now, progress, memory)
    else:
        statement = statement_of(month, archive.settings, days.values(), now)
    read = "metered_slots", "quarantined_slots"  # A month's only step of a register may be a leap.
    if not any(bill.figures.get(name) for bill in statement.members.values() for name in read):
        raise Refused(f"there are no readings of any member in {month}; import some, or check the month")
    return with_outstanding(archive, statement, now, memory)


def close_month(
    archive: Archive,
    month: Month,
    now: float,
    progress: Progress = iter,
    *,
    by_hand: bool = False,
    warn: Callable[[str], object] = log.warning,
) -> Statement:
    start, end = billed_time(archive, month)
    if now < end:
        ends = iso(end, archive.settings.calendar.zone)
        raise Refused(f"{month} is not over until {ends}, so it can be previewed but not closed")
    # Readings keep arriving, so all days are read as they stood at one moment.
    known_up_to, terms = archive.ledger.newest(), JsonTable.of(archive.settings.terms())
    known = archive.as_of(known_up_to)
    statement = preview(known, month, now, progress, "keep").numbered()
    _enforce_caveats(caveats(known, statement), warn, by_hand=by_hand)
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
    if newest and newest.id > known_up_to and not closed_month(archive.ledger, archive.settings, month):
        # Another month was closed meanwhile, and may carry the same corrections.
        return close_month(archive, month, now, progress, by_hand=by_hand, warn=warn)
    if archive.ledger.append(record):
        log.info("month closed", month=str(month), billed=archive.settings.currency.text(statement.billed))
    # If the service and `settle --final` closed it at the same time, the first of them holds.
    return (closed_month(archive.ledger, archive.settings, month) or record).statement


def _enforce_caveats(found: list[Caveat], warn: Callable[[str], object], *, by_hand: bool) -> None:
    if blocking := [each.text for each in found if each.closed_by == "nobody"]:
        raise Refused(" ".join(blocking))
    if not by_hand and (manual := [each.text for each in found if each.closed_by == "hand"]):
        raise Refused(" ".join([*manual, "Or close the month as it is, with settle --final."]))
    for each in found:
        warn(each.text)


def recomputed(archive: Archive, month: MonthClosed, progress: Progress = iter) -> Statement:
    """Settle a closed month again from readings and published plans. It must equal what was sent."""
    name = Month.parse(month.statement.month)
    return preview(as_billed(archive, month), name, month.end, progress, "ignore").numbered()
