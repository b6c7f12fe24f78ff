"""Tenancies tell up to when a meter, or a member's or an asset's id, was on somebody else's bill."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta
from functools import cached_property
from typing import Literal, NamedTuple

from commonwatt.calendar import Calendar, Month
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.community.meters import meter_spans
from commonwatt.operations.ports import FOREVER, Ledger
from commonwatt.operations.records import MonthClosed, TenanciesListed, Tenancy

# A meter can have the id of a member who no longer uses it, so the two kinds of name are kept apart.
Space = Literal["meters", "owners"]
Key = tuple[Space, str]
# It stands for whoever had the connection before the member whose asset this is.
FORMER_TENANT = ""


class _Use(NamedTuple):
    key: Key
    member: str
    first: date
    last: date


class Tenancies:
    """The tenancies belong to one thread, and `refresh` keeps them true to the ledger."""

    def __init__(self, community: Community, ledger: Ledger) -> None:
        self._community, self._ledger = community, ledger
        self._own = self._dated = _dated(community)
        self._listed_id = self._closed_id = 0
        self._strangers: dict[int, dict[Key, list[tuple[int, str]]]] = {}
        self.closed_until = 0
        """The end of the last closed month."""
        self.starts: dict[str, int] = {}
        """By meter, `start` as of the last `refresh`; only for those that have changed hands."""
        self._starts_hold = range(0)

    def refresh(self, now: int) -> None:
        if (listed_id := self._ledger.latest_id(TenanciesListed)) != self._listed_id:
            listed = self._ledger.latest(TenanciesListed)
            self._dated = _merged(self._own, _from_record(listed.record) if listed else {})
            self._listed_id, self._starts_hold, self._strangers = listed_id, range(0), {}
        if (closed_id := self._ledger.latest_id(MonthClosed)) != self._closed_id:
            while later := self._ledger.latest(MonthClosed, self.closed_until, FOREVER):
                self.closed_until = later.record.end
            self._closed_id = closed_id
        if now not in self._starts_hold:
            meters = (name for space, name in self._dated if space == "meters")
            self.starts = {meter: start for meter in meters if (start := self.start(("meters", meter), now))}
            changes = {each.since for tenancies in self._dated.values() for each in tenancies}
            self._starts_hold = range(
                max((at for at in changes if at <= now), default=0),
                min((at for at in changes if at > now), default=FOREVER),
            )

    def start(self, key: Key, now: int) -> int:
        """Return when the present tenant took over from another, or 0 if the configuration names no other."""
        start, member = 0, None
        for each in self._dated.get(key, ()):
            if each.since <= now and each.member != member:
                start, member = (0 if member is None else each.since), each.member
        return start

    def others_until(self, key: Key, since: int, now: int) -> int:
        """Return `start`, or the later time up to which a month closed from `since` on billed another member.

        A member who has left is taken out of the configuration, and then only those months tell of them.
        """
        until, member = self.start(key, now), self._present(key, now)
        if member is None:
            return until
        calendar = self._community.calendar
        month = Month.of(calendar.day_at(max(since, until)).date)
        while (span := calendar.span(month))[0] < self.closed_until:
            billed = self._strangers_in(sum(span) // 2).get(key, ())
            until, month = max([until, *(end for end, other in billed if other != member)]), month.next
        return until

    def _present(self, key: Key, now: int) -> str | None:
        begun = [each.member for each in self._dated.get(key, ()) if each.since <= now]
        return begun[-1] if begun else self._members.get(key)

    @cached_property
    def _members(self) -> dict[Key, str]:
        return {use.key: use.member for use in _uses(self._community.members)}

    def _strangers_in(self, instant: int) -> Mapping[Key, list[tuple[int, str]]]:
        """Return who was billed until when in the closed month there, but for those who still always are."""
        entry = self._ledger.latest_id(MonthClosed, instant, instant + 1) if self.closed_until else 0
        if entry and entry not in self._strangers:
            (closed,) = self._ledger.find(MonthClosed, instant, instant + 1, after=entry - 1)
            days = self._community.calendar.days_of(Month.parse(closed.record.statement.month))
            found = self._strangers[entry] = defaultdict(list)
            for use in _uses(map(Member.model_validate, closed.record.terms["members"])):
                last = min(use.last, days[-1].date)
                is_same = use.key not in self._dated and self._members.get(use.key) == use.member
                if max(use.first, days[0].date) <= last and not is_same:
                    end = _midnight(self._community.calendar, last + timedelta(days=1))
                    found[use.key].append((end, use.member))
        return self._strangers.get(entry, {})


def list_tenancies(community: Community, ledger: Ledger, now: int) -> None:
    """Record the dated tenancies, if they are not those that the ledger has."""
    dated, listed = _dated(community), ledger.latest(TenanciesListed)
    if dated != (_from_record(listed.record) if listed else {}):
        meters, owners = (
            {name: tenancies for (space, name), tenancies in dated.items() if space == wanted}
            for wanted in ("meters", "owners")
        )
        ledger.append(TenanciesListed(start=now, end=now + 1, meters=meters, owners=owners))


def _uses(members: Iterable[Member]) -> Iterator[_Use]:
    for member in members:
        points = (
            _Use(("meters", meter), member.id, first, last) for meter, first, last in member.tenancies()
        )
        yield from (use for use in (*points, *_uses_behind_the_meter(member)) if use.first <= use.last)


def _uses_behind_the_meter(member: Member) -> Iterator[_Use]:
    """Yield what a member's gateways may write to, apart from the metering points."""
    joined, left = member.joined or date.min, member.left or date.max
    yield _Use(("owners", member.id), member.id, joined, left)
    for asset in member.assets:
        for meter, first, last in meter_spans(asset):
            yield _Use(("owners", asset.id), member.id, joined, left)
            yield _Use(("meters", meter), member.id, max(first, joined), min(last, left))


def _dated(community: Community) -> dict[Key, tuple[Tenancy, ...]]:
    """Return the tenants, in order, of all that a member with a date in the configuration uses."""
    members = [m for m in community.members if m.is_dated or any(asset.is_dated for asset in m.assets)]
    found: dict[Key, list[Tenancy]] = defaultdict(list)
    for use in _uses(members):
        found[use.key].append(Tenancy(_midnight(community.calendar, use.first), use.member))
    for member in members:
        if member.joined:
            joined = _midnight(community.calendar, member.joined)
            tenants = (each for meter in member.meters_on(member.joined) for each in found["meters", meter])
            if any(each.since < joined for each in tenants):
                for use in _uses_behind_the_meter(member):
                    found[use.key].append(Tenancy(0, FORMER_TENANT))
    return {key: tuple(sorted(tenancies)) for key, tenancies in found.items()}


def _from_record(listed: TenanciesListed) -> dict[Key, tuple[Tenancy, ...]]:
    spaces: dict[Space, dict[str, tuple[Tenancy, ...]]] = {"meters": listed.meters, "owners": listed.owners}
    return {(space, name): each for space, named in spaces.items() for name, each in named.items()}


def _merged(
    own: Mapping[Key, tuple[Tenancy, ...]], listed: Mapping[Key, tuple[Tenancy, ...]]
) -> dict[Key, tuple[Tenancy, ...]]:
    """Either configuration may be the newer one, so a handover counts if one of them knows of it."""
    return {key: tuple(sorted({*own.get(key, ()), *listed.get(key, ())})) for key in own.keys() | listed}


def _midnight(calendar: Calendar, day: date) -> int:
    return calendar.day(min(max(day, date(1971, 1, 1)), date(9000, 1, 1))).start if day > date.min else 0
