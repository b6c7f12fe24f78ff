"""The ledger keeps each version of the community, so that a change can be listed and undoes no bill.

The settings in force say what holds on every day, also in the past. The history adds what they cannot say:
who has been taken off the list of members, and who owns the members and the tariff that they leave out.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, TypeVar

from pydantic import ValidationError

from commonwatt.by_id import JsonTable
from commonwatt.calendar import Day
from commonwatt.community.members import Member, MeteringPoint, MeterSpan
from commonwatt.community.meters import tenancies
from commonwatt.operations.differences import tariff_on
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import AccountsUpdated, CommunityChanged, Entry
from commonwatt.settings import Settings

S = TypeVar("S", bound=Settings)
Version = Entry[CommunityChanged]
# These are earlier terms, each with the days that began under them.
FormerTerms = list[tuple[Mapping[str, Any], list[date]]]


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
    if last is None:
        return _without_history(settings, ledger)
    if last.record.digest == settings.terms_digest and not last.record.removed:
        return settings
    terms = last.record.terms
    gone = [Member.model_validate(each) for each in terms["members"] if each["id"] not in settings.by_id]
    names = {*last.record.removed, *(each["id"] for each in (*terms["members"], *terms["supply"]))}
    removed = frozenset(names - settings.by_id.keys())
    yesterday = settings.calendar.day_at(now).date - timedelta(days=1)
    # A last day that was given earlier stays, even if the clock or the time zone has gone back since.
    ended = [
        member if member.id in last.record.removed else _leaving_by(member, yesterday) for member in gone
    ]
    former = list(_still_billed(ended, settings, ledger)) if gone else []
    return _with_members(settings, former).with_removed(removed) if removed else settings


def _without_history(settings: S, ledger: Ledger) -> S:
    """The first release kept no versions, so only its last running accounts tell who has retained topics."""
    running = ledger.latest(AccountsUpdated) if settings.members else None
    removed = frozenset(running.record.statement.members.keys() - settings.by_id.keys()) if running else None
    return settings.with_removed(removed) if removed else settings


def _leaving_by(member: Member, day: date) -> Member:
    return member.model_copy(update={"left": min(member.left or day, day)})


def _still_billed(gone: list[Member], settings: Settings, ledger: Ledger) -> Iterator[Member]:
    """Yield these former members with only the days and the meters that nobody has taken over.

    One whose meters were never read was a slip, such as a mistyped id, and owes no fixed fees either.
    """
    taken: dict[str, list[MeterSpan]] = {span.meter: [] for member in gone for span in member.tenancies()}
    read, in_use = ledger.heard_since(sorted(taken), 0), settings.by_id.keys() | settings.meter_ids
    for span in (s for owner in settings.by_id.values() for s in tenancies(owner) if s.meter in taken):
        taken[span.meter].append(span)
    for member in gone:
        own = _with_days(member.tenancies())
        kept = [span for each in own for span in _before_takeover(each, taken[each.meter])]
        if any(span.meter in read for span in kept):
            left = member.left if kept == own else max(span.last for span in kept)
            assets = tuple(asset for asset in member.assets if not {asset.id, asset.meter} & in_use)
            former = member.model_copy(update={"left": left, "assets": assets})
            yield former if _with_days(former.tenancies()) == kept else _on_meters(former, kept)


def _before_takeover(span: MeterSpan, others: list[MeterSpan]) -> list[MeterSpan]:
    """Return the part of a span, if any, that is before its meter first belongs to somebody else."""
    overlaps = (o._replace(first=max(span.first, o.first), last=min(span.last, o.last)) for o in others)
    lost_from = min((overlap.first for overlap in _with_days(overlaps)), default=date.max)
    if lost_from == span.first:
        return []
    return _with_days([span._replace(last=min(span.last, lost_from - timedelta(days=1)))])


def _with_days(spans: Iterable[MeterSpan]) -> list[MeterSpan]:
    return [span for span in spans if span.first <= span.last]


def _on_meters(member: Member, spans: list[MeterSpan]) -> Member:
    points = tuple(
        MeteringPoint.model_validate(
            {"id": meter, "from": None if first == date.min else first, "until": last}
        )
        for meter, first, last in spans
    )
    return member.model_copy(update={"meter": None, "moves": (), "metering_points": points})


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


def former_terms(settings: Settings, ledger: Ledger, days: Sequence[Day], ran_until: int) -> FormerTerms:
    """Return the terms with which each of these days began, unless they are the present ones.

    A day is known to have begun if the service ran on it, or if a version came into force after its start.
    """
    first = ledger.latest(CommunityChanged, 0, days[0].start)
    versions = [entry.record for entry in (first, *ledger.find(CommunityChanged, days[0].start)) if entry]
    known_until = max([ran_until, *(version.start for version in versions)])
    found: FormerTerms = []
    for version, end in zip(
        versions, [*(each.start for each in versions[1:]), known_until + 1], strict=False
    ):
        dates = [day.date for day in days if version.start <= day.start < end]
        if dates and version.digest != settings.terms_digest:
            found.append((version.terms, dates))
    return found


def repriced_days(settings: Settings, former: FormerTerms) -> list[date]:
    """Return the days whose tariff is no longer the one with which they began."""
    present = settings.model_dump(mode="json", by_alias=True, include={"tariff"})
    days = ((day, tariff_on(terms, day)) for terms, dates in former for day in dates)
    return [day for day, was in days if was and was != tariff_on(present, day)]


def deleted_equipment(settings: Settings, former: FormerTerms) -> list[str]:
    """Return the assets and plant that were there as a day began, and that the settings no longer have."""
    deleted = set()
    for terms, dates in former:
        members = [each for each in terms["members"] if each["id"] in settings.by_id]
        for owner in [*members, {"assets": terms["supply"]}]:
            for each in (each for each in owner["assets"] if each["id"] not in settings.by_id):
                first = max(each["from"] or "", owner.get("joined") or "")
                last = min(each["until"] or "9", owner.get("left") or "9")
                if any(first <= day.isoformat() <= last for day in dates):
                    deleted.add(each["id"])
    return sorted(deleted)
