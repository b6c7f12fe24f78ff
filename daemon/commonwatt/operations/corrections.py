"""Later data can add to a closed month, and the next statement carries what is still to be billed."""

from collections.abc import Sequence

from commonwatt.calendar import DAY_SECONDS, Month
from commonwatt.metering.estimation import BASIS_DAYS
from commonwatt.money import Currency
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import Memory, Progress, settle_month
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import MonthClosed, ReadingsStored, SeriesReceived, SessionReceived
from commonwatt.rules import Rules
from commonwatt.schema import Refused
from commonwatt.settings import Settings
from commonwatt.settlement.corrections import with_converted, with_corrections
from commonwatt.settlement.statement import Statement
from commonwatt.words import some_of


def on_its_terms(archive: Archive, month: MonthClosed) -> Archive:
    """Return today's readings, with the members, tariffs, market and rules that were applied."""
    settings = Settings.model_validate(dict(month.terms)).under(month.rules)
    return Archive(settings, archive.ledger, archive.executor)


def as_billed(archive: Archive, month: MonthClosed) -> Archive:
    """Return what was known when the month was closed, on the terms that were applied."""
    return on_its_terms(archive, month).as_of(month.known_up_to)


def corrections(
    archive: Archive, month: MonthClosed, now: float, progress: Progress = iter, memory: Memory = "use"
) -> dict[str, int]:
    """Return all that later data has added to each member's bill, whether a statement has carried it or not.

    The month is settled with that data and without it. A comparison with the stored bills would also charge
    members for any way in which the software or its solver has changed since.
    """
    added = dict.fromkeys(month.statement.members, 0)
    if not _may_have_changed(archive.ledger, month, month.known_up_to):
        return added
    name, now, today = Month.parse(month.statement.month), max(now, month.end), on_its_terms(archive, month)
    after = settle_month(today, name, now, progress, memory).members
    # A day's newest account must stay that of its newest facts.
    then, memory = today.as_of(month.known_up_to), "use" if memory == "keep" else memory
    before = settle_month(then, name, now, progress, memory).members
    return added | {member: after[member].total - before[member].total for member in added if member in after}


def about_added_meters(archive: Archive, closed: MonthClosed) -> str | None:
    """Return a warning of the metering points that were listed too late for their readings of this month.

    A closed month keeps its members and their meters, so no correction bills those readings.
    """
    month = Month.parse(closed.statement.month)

    def billed(settings: Settings) -> set[str]:
        spans = (span for member in settings.members for span in member.tenancies())
        return {
            meter
            for meter, first, last in spans
            if max(first, month.first) <= last and first < month.next.first
        }

    added = billed(archive.settings) - billed(on_its_terms(archive, closed).settings)
    if not added or not (read := added & archive.ledger.meters_read(closed.start, closed.end)):
        return None
    return (
        f"{month} has readings of meters that were no member's when it was closed: {some_of(sorted(read))}. "
        "A closed month keeps its members and their meters, so no correction bills that energy."
    )


def with_outstanding(archive: Archive, statement: Statement, now: float, memory: Memory = "use") -> Statement:
    """Add the corrections of earlier months that no statement has carried yet."""
    settings = archive.settings
    closed = sorted((entry.record for entry in archive.ledger.find(MonthClosed)), key=lambda each: each.start)
    for place, earlier in enumerate(closed):
        name, currency = earlier.statement.month, earlier.statement.currency
        if name >= statement.month or not _can_carry(settings.rules, statement, earlier):
            continue
        due = _outstanding(archive, earlier, closed[place + 1 :], now, memory)
        if due and currency != statement.currency:
            statement = with_converted(statement, name, due, currency, _rate(settings, earlier, due))
        elif due:
            statement = with_corrections(statement, name, due)
    return statement


def _outstanding(
    archive: Archive, month: MonthClosed, later: Sequence[MonthClosed], now: float, memory: Memory
) -> dict[str, int]:
    """Return by member what is still to be billed for a month, in its own currency."""
    # Statements of the first rules are only ever worked out again, and must leave out what they left out.
    is_first = archive.settings.rules is Rules.FIRST
    later = [each for each in later if is_first or _can_carry(each.rules, each.statement, month)]
    if not _may_have_changed(archive.ledger, month, max(each.known_up_to for each in (month, *later))):
        return {}
    return {
        member: rest
        for member, amount in corrections(archive, month, now, memory=memory).items()
        if (rest := amount - sum(_carried(each.statement, month.statement, member) for each in later))
    }


def _can_carry(rules: Rules, statement: Statement, earlier: MonthClosed) -> bool:
    return rules is not Rules.FIRST or statement.currency == earlier.statement.currency


def _carried(statement: Statement, corrected: Statement, member: str) -> int:
    if statement.currency != corrected.currency:
        return statement.converted.get(corrected.month, {}).get(member, 0)
    bill = statement.members.get(member)
    return bill.corrections.get(corrected.month, 0) if bill else 0


def _rate(settings: Settings, earlier: MonthClosed, due: dict[str, int]) -> float:
    old, new = earlier.statement.currency, settings.currency.code
    if rate := settings.community.exchange_rates.get(old):
        return rate
    amounts = some_of([f"{member} {Currency(old).text(amount)}" for member, amount in due.items()])
    raise Refused(
        f"community.currency is {new}, but a correction of {earlier.statement.month} is still to be billed "
        f"in {old} ({amounts}); write under community what one {old} is worth in {new}, as "
        f"exchange_rates: {{{old}: RATE}}"
    )


def meters_with_gaps(settings: Settings, statement: Statement) -> tuple[str, ...]:
    gappy = {
        name
        for name, bill in statement.members.items()
        if bill.figures.get("missing_slots") or bill.figures.get("estimated_slots")
    }
    members = (member for member in settings.members if member.id in gappy)
    return tuple(sorted({meter for member in members for meter, _, _ in member.tenancies()}))


def _may_have_changed(ledger: Ledger, month: MonthClosed, since: int) -> bool:
    """Tell whether anything that was stored after the entry `since` can bear on the month.

    A reading from weeks before the month can change an estimate, and one from after it can end a gap.
    """
    start, end = month.start - (BASIS_DAYS + 1) * DAY_SECONDS, month.end + DAY_SECONDS
    series = ledger.latest_id(SeriesReceived, month.start, month.end)
    sessions = ledger.latest_id(SessionReceived, *_span_of_stays(ledger, month))
    if max(ledger.latest_id(ReadingsStored, start, end), series, sessions) > since:
        return True
    if not month.meters_with_gaps or ledger.latest_id(ReadingsStored, end) <= since:
        return False
    # These have the next register however late it comes. Of intervals, only the first can bear on the month.
    around = ledger.readings(month.meters_with_gaps, month.end, end)
    silent = [meter for meter, some in around.items() if not (some["start"] >= month.end).any()]
    later = ledger.readings(silent, end, end + BASIS_DAYS * DAY_SECONDS)
    firsts = (some["entry"][some["start"] >= month.end] for some in later.values())
    return any((some["entry"] > since).any() for some in around.values()) or any(
        len(entries) and entries.min() > since for entries in firsts
    )


def _span_of_stays(ledger: Ledger, month: MonthClosed) -> tuple[int, int]:
    """Return the span in which cars' sessions bear on the month.

    A session about another month can replace a car's habit, or a stay, that reaches into this one.
    """
    if month.rules is Rules.FIRST:
        return month.start, month.end
    edges = (ledger.find(SessionReceived, edge - 1, edge + 1) for edge in (month.start, month.end))
    stays = [entry.record for found in edges for entry in found]
    start = min([month.start - DAY_SECONDS, *(stay.start for stay in stays)])
    return start, max([month.end + DAY_SECONDS, *(stay.end for stay in stays)])
