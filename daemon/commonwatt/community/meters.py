"""A meter belongs to one member, asset or plant on any day, and can pass from one to the next."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, timedelta

from commonwatt.assets.equipment import Equipment
from commonwatt.community.members import Member, MeterSpan
from commonwatt.schema import InvalidSetting

Owner = Member | Equipment
# The keys that lead to a value in the configuration.
Place = tuple[str | int, ...]


def meter_spans(owner: Owner) -> list[MeterSpan]:
    """Return the meters that measure an owner, each with its days.

    A member's go beyond the membership, since a newcomer is forecast from the connection's history.
    """
    if isinstance(owner, Member):
        return owner.meter_spans()
    return [MeterSpan(owner.meter or owner.id, *owner.span)]


def tenancies(owner: Owner) -> list[MeterSpan]:
    """Return an owner's meters, each with the days on which it is this owner's and nobody else's."""
    return owner.tenancies() if isinstance(owner, Member) else meter_spans(owner)


def has_meter(owner: Owner, meter: str, day: date) -> bool:
    return any(span.meter == meter and span.holds_on(day) for span in tenancies(owner))


def days_of_change(owners: Iterable[Owner]) -> list[date]:
    """Return in order the days on which any of these owners gets or gives up a meter."""
    spans = [span for owner in owners if owner.is_dated for span in (*meter_spans(owner), *tenancies(owner))]
    after = (span.last + timedelta(days=1) for span in spans if span.last < date.max)
    return sorted({*(span.first for span in spans), *after})


class MeterIndex:
    """This finds the owner of a meter."""

    def __init__(self, owners: Iterable[Owner]) -> None:
        self._owners: dict[str, list[Owner]] = defaultdict(list)
        for owner in owners:
            for span in meter_spans(owner):
                self._owners[span.meter].append(owner)

    def owner_on(self, meter: str, day: date) -> Owner | None:
        return next((owner for owner in self._owners.get(meter, ()) if has_meter(owner, meter, day)), None)

    def judged_as(self, meter: str, day: date) -> Owner | None:
        """Return the owner whose settings tell what the meter can plausibly read on that day.

        On a day between two tenants, that is the last one in the configuration who has not given it up.
        """
        keeping = (
            owner
            for owner in reversed(self._owners.get(meter, ()))
            if any(span.meter == meter and span.last == date.max for span in meter_spans(owner))
        )
        return self.owner_on(meter, day) or next(keeping, None)


def require_one_owner_a_day(owners: Iterable[tuple[Owner, Place]]) -> None:
    """No day of a meter may be on two bills, or twice on one."""
    used: dict[str, list[tuple[str, date, date]]] = defaultdict(list)
    for owner, at in owners:
        for n, (meter, first, last) in enumerate(tenancies(owner)):
            for other, since, until in used[meter]:
                if max(first, since) <= min(last, until):
                    keys, dates = _keys_of_meter(owner, n)
                    raise InvalidSetting(
                        f"uses {meter!r} a second time, while {other} has it; give it an id of its own, or "
                        f"part the two with {dates}",
                        *at,
                        *keys,
                    )
            used[meter].append((owner.id, first, last))


def _keys_of_meter(owner: Owner, n: int) -> tuple[Place, str]:
    """Return where an owner's nth meter is written, and the names of the keys that give it dates."""
    if not isinstance(owner, Member):
        return ("meter",), "from and until"
    if owner.metering_points:
        return ("metering_points", n), "from and until"
    return ("moves", n - 1, "meter") if n else ("meter",), "joined and left"
