"""The ledger keeps each version of the community, so that a change can be listed and undoes no bill.

The settings in force say what holds on every day, also in the past. The history adds what they cannot say:
who has been taken off the list of members, and who owns the members and the tariff that they leave out.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, TypeVar

from pydantic import ValidationError

from commonwatt.by_id import JsonTable
from commonwatt.calendar import Day
from commonwatt.community.members import Member, MeterSpan
from commonwatt.operations.differences import tariff_on
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import CommunityChanged, Entry
from commonwatt.settings import Settings

S = TypeVar("S", bound=Settings)
Version = Entry[CommunityChanged]


def kept_in_ledger(settings: Settings, last: Version | None) -> dict[str, list[Any]]:
    """Return the members and the tariffs that the ledger owns, because these settings list none."""
    terms, removed = (last.record.terms, set(last.record.removed)) if last else ({}, set())
    kept: dict[str, list[Any]] = {}
    if not settings.members:
        kept["members"] = [member for member in terms.get("members", ()) if member["id"] not in removed]
    if not settings.tariff:
        kept["tariff"] = terms.get("tariff", [])
    return {key: listed for key, listed in kept.items() if listed}


def with_removed_members(settings: S, last: Version | None, ledger: Ledger, now: float) -> S:
    """Return the settings with the members who were taken off the list, as having left the day before.

    Their energy until then stays on their own bills, and they keep their statements.
    """
    if last is None or (last.record.digest == settings.terms_digest and not last.record.removed):
        return settings
    terms = last.record.terms
    gone = [Member.model_validate(each) for each in terms["members"] if each["id"] not in settings.by_id]
    names = {*last.record.removed, *(each["id"] for each in (*terms["members"], *terms["supply"]))}
    removed = frozenset(names - settings.by_id.keys())
    yesterday = settings.calendar.day_at(now).date - timedelta(days=1)
    former = list(_having_left(gone, settings, ledger, yesterday)) if gone else []
    return _with_members(settings, former).with_removed(removed) if removed else settings


def _having_left(gone: list[Member], settings: Settings, ledger: Ledger, yesterday: date) -> Iterator[Member]:
    """Yield these members with a last day, which is before any listed member took over one of their meters.

    One whose meters were never read was a slip, such as a mistyped id, and owes no fixed fees either.
    """
    others: dict[str, list[MeterSpan]] = {span.meter: [] for member in gone for span in member.tenancies()}
    read, in_use = ledger.heard_since(sorted(others), 0), settings.by_id.keys() | settings.meter_ids
    for span in (span for member in settings.members for span in member.tenancies() if span.meter in others):
        others[span.meter].append(span)
    for member in gone:
        own = member.tenancies()
        overlaps = ((max(a.first, b.first), min(a.last, b.last)) for a in own for b in others[a.meter])
        lost_from = min((first for first, last in overlaps if first <= last), default=date.max)
        if lost_from > (member.joined or date.min) and any(span.meter in read for span in own):
            left = min(member.left or yesterday, yesterday, lost_from - timedelta(days=1))
            assets = tuple(asset for asset in member.assets if not {asset.id, asset.meter} & in_use)
            if left >= (member.joined or left):
                yield member.model_copy(update={"left": left, "assets": assets})


def _with_members(settings: S, former: list[Member]) -> S:
    """Add those who still fit. The month's caveats name any other whose days were being billed."""
    try:
        return settings.changed(members=(*settings.members, *former)) if former else settings
    except ValidationError:
        half = len(former) // 2
        return _with_members(_with_members(settings, former[:half]), former[half:]) if half else settings


def record_version(settings: Settings, last: Version | None, ledger: Ledger, now: float, by: str) -> int:
    """Append the settings if they differ from `last`, and return their entry, or 0 if another came first."""
    removed = tuple(sorted(settings.removed))
    if last and (last.record.digest, last.record.removed) == (settings.terms_digest, removed):
        return last.id
    version = CommunityChanged(
        start=int(now),
        end=int(now) + 1,
        follows=last.id if last else 0,
        by=by,
        digest=settings.terms_digest,
        terms=JsonTable.of(settings.terms()),
        removed=removed,
    )
    return ledger.find(CommunityChanged, after=version.follows)[0].id if ledger.append(version) else 0


def terms_of(version: Version | None) -> Mapping[str, Any]:
    return version.record.terms if version else {}


def repriced_days(settings: Settings, ledger: Ledger, days: Sequence[Day]) -> list[date]:
    """Return the days whose tariff is no longer the one with which they began."""
    first = ledger.latest(CommunityChanged, 0, days[0].start)
    versions = [*filter(None, [first]), *ledger.find(CommunityChanged, days[0].start, days[-1].end)]
    present, found = settings.model_dump(mode="json", by_alias=True, include={"tariff"}), []
    for day in days:
        earlier = [version.record for version in versions if version.record.start <= day.start]
        was = tariff_on(earlier[-1].terms, day.date) if earlier else None
        if was and was != tariff_on(present, day.date):
            found.append(day.date)
    return found
