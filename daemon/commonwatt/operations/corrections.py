"""What later data adds to a closed month, and how much of that is still to be billed."""

from collections import defaultdict

from commonwatt.community.calendar import DAY_SECONDS, Month
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import Memory, Progress, settle_month
from commonwatt.operations.energy.gaps import BASIS_DAYS
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import MonthClosed, ReadingsStored, SeriesReceived, SessionReceived
from commonwatt.settings import Settings
from commonwatt.settlement.bills import CORRECTION
from commonwatt.settlement.charges import Corrections
from commonwatt.settlement.statement import Statement


def on_its_terms(archive: Archive, month: MonthClosed) -> Archive:
    """Today's readings, with the members, tariffs, market and rules that were applied."""
    settings = Settings.model_validate(dict(month.terms)).under(month.rules)
    return Archive(settings, archive.ledger, archive.spread)


def corrections(
    archive: Archive, month: MonthClosed, now: float, progress: Progress = iter, memory: Memory = "use"
) -> dict[str, int]:
    """By member, all that has been added since the close, whether a later statement has it or not."""
    billed, again = month.statement.members, None
    if _may_have_changed(archive.ledger, month, month.known_up_to):
        then, name = on_its_terms(archive, month), Month.parse(month.statement.month)
        again = settle_month(then, name, max(now, month.end), progress, memory).members
    return {
        member: again[member].total - (bill.total - bill.lines.get(CORRECTION, 0))
        if again and member in again
        else 0
        for member, bill in billed.items()
    }


def outstanding(archive: Archive, month: Month, now: float, memory: Memory = "use") -> Corrections:
    """Of the closed months before this one, what no statement has carried yet."""
    closed = [entry.record for entry in archive.ledger.find(MonthClosed)]
    due: dict[str, dict[str, int]] = defaultdict(dict)
    for earlier in sorted(closed, key=lambda each: each.start):
        name, later = earlier.statement.month, [each for each in closed if each.start > earlier.start]
        checked = max(each.known_up_to for each in (earlier, *later))
        if name >= str(month) or earlier.statement.currency != archive.settings.currency.code:
            continue
        if not _may_have_changed(archive.ledger, earlier, checked):
            continue
        for member, amount in corrections(archive, earlier, now, memory=memory).items():
            bills = (each.statement.members[member] for each in later if member in each.statement.members)
            if rest := amount - sum(bill.corrections.get(name, 0) for bill in bills):
                due[member][name] = rest
    return due


def meters_with_gaps(settings: Settings, statement: Statement) -> tuple[str, ...]:
    gappy = {
        name
        for name, bill in statement.members.items()
        if bill.figures.get("missing_slots") or bill.figures.get("estimated_slots")
    }
    members = (member for member in settings.members if member.id in gappy)
    return tuple(sorted({meter for member in members for meter, _, _ in member.tenancies()}))


def _may_have_changed(ledger: Ledger, month: MonthClosed, since: int) -> bool:
    """A reading from weeks before the month can change an estimate, and one from after it can end a gap."""
    start, end = month.start - (BASIS_DAYS + 1) * DAY_SECONDS, month.end + DAY_SECONDS
    others = (ledger.latest_id(kind, month.start, month.end) for kind in (SeriesReceived, SessionReceived))
    if max(ledger.latest_id(ReadingsStored, start, end), *others) > since:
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
