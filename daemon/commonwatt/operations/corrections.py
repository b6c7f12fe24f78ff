"""What later data adds to a closed month, and how much of that is still to be billed."""

from collections import defaultdict

from commonwatt.community.calendar import DAY_SECONDS, Month
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import Memory, Progress, settle_month
from commonwatt.operations.gaps import BASIS_DAYS
from commonwatt.operations.ports import FOREVER, Ledger
from commonwatt.operations.records import MonthClosed, ReadingsStored, SeriesReceived, SessionReceived
from commonwatt.settings import Settings
from commonwatt.settlement.charges import Corrections
from commonwatt.settlement.statement import CORRECTION


def on_its_terms(archive: Archive, month: MonthClosed) -> Archive:
    """Today's readings, with the members, tariffs and market that were applied."""
    return Archive(Settings.model_validate(month.terms), archive.ledger, archive.spread)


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


def _may_have_changed(ledger: Ledger, month: MonthClosed, since: int) -> bool:
    """A reading far outside the month can close a gap or change an estimate."""
    figures = (bill.figures for bill in month.statement.members.values())
    has_gaps = any(each.get("missing_slots") or each.get("estimated_slots") for each in figures)
    start = month.start - (BASIS_DAYS + 1) * DAY_SECONDS
    end = FOREVER if has_gaps else month.end + DAY_SECONDS
    others = (ledger.latest_id(kind, month.start, month.end) for kind in (SeriesReceived, SessionReceived))
    return max(ledger.latest_id(ReadingsStored, start, end), *others) > since
