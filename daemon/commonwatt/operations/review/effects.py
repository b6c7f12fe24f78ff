"""This works out what accepting an item would do to its meter's energy, and to each month's bills."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS, Day, Month
from commonwatt.community.members import Member
from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.estimation import BASIS_DAYS
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import settle_month
from commonwatt.operations.closed_months import closed_month
from commonwatt.operations.corrections import on_its_terms
from commonwatt.operations.energy.reader import EnergyReader
from commonwatt.operations.ports import Ledger
from commonwatt.operations.review.items import Item
from commonwatt.schema import Floats, Integers


@dataclass(frozen=True)
class MonthEffect:
    month: Month
    is_closed: bool
    """The amounts of a closed month are corrections, under its own terms."""
    currency: str
    amounts: dict[str, int]
    """What each member would pay more, for those whose bill would change."""


@dataclass
class Effect:
    members: list[str] = field(default_factory=list)
    """The members who are billed for the item's meter, or own its asset, in its span."""
    kwh: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    """Before and after, the import and the export that are billed in the span, estimates included."""
    months: list[MonthEffect] = field(default_factory=list)


class Effects:
    """Each item is taken by itself. The archive must be `as_of` an entry, so that nothing else changes."""

    def __init__(self, archive: Archive, now: float) -> None:
        self._archive, self._now = archive, now
        self._terms: dict[Month, Archive] = {}
        self._totals: dict[Month, dict[str, int]] = {}

    def of(self, item: Item, accepted: Ledger, *, money: bool = True) -> Effect:
        """Return an item's effect. `accepted` is the archive's ledger as it would be with the item."""
        effect = Effect()
        for month, days in self._months(item):
            before = self._terms_of(month)
            after = Archive(before.settings, accepted, before.executor)
            inside = [day for day in days if day.start < item.end and item.start < day.end]
            billed = (_member(before, item, day) for day in inside)
            effect.members = list(dict.fromkeys([*effect.members, *filter(None, billed)]))
            differs = bool(inside)
            if item.kind == "readings" and (inside or money):
                mwh = np.array([_billed_mwh(each, item.name, days) for each in (before, after)])
                times = days[0].start + SLOT_SECONDS * np.arange(mwh.shape[-1])
                in_span = (times + SLOT_SECONDS > item.start) & (times < item.end)
                effect.kwh += mwh[..., in_span].sum(axis=-1) / MWH_PER_KWH
                differs |= bool((mwh[0] != mwh[1]).any())
            if money and differs and (amounts := self._amounts(month, before, after)):
                currency, is_closed = before.settings.currency.code, before is not self._archive
                effect.months.append(MonthEffect(month, is_closed, currency, amounts))
        return effect

    def _months(self, item: Item) -> Iterator[tuple[Month, list[Day]]]:
        """Yield the months and days that an item bears on, with the weeks whose estimates rest on it."""
        calendar, margin = self._archive.settings.calendar, BASIS_DAYS * DAY_SECONDS
        first, last = (
            calendar.day_at(at).date for at in (item.start - margin, min(item.end + margin, self._now))
        )
        for month, days in groupby(calendar.days(first, last), lambda day: Month.of(day.date)):
            terms = self._terms_of(month).settings.calendar
            yield month, [terms.day(day.date) for day in days]

    def _terms_of(self, month: Month) -> Archive:
        if month not in self._terms:
            record = closed_month(self._archive.ledger, self._archive.settings, month)
            self._terms[month] = on_its_terms(self._archive, record) if record else self._archive
        return self._terms[month]

    def _amounts(self, month: Month, before: Archive, after: Archive) -> dict[str, int]:
        if month not in self._totals:
            self._totals[month] = self._totals_in(before, month)
        old, new = self._totals[month], self._totals_in(after, month)
        return {member: more for member in new if (more := new[member] - old.get(member, 0))}

    def _totals_in(self, archive: Archive, month: Month) -> dict[str, int]:
        return {name: bill.total for name, bill in settle_month(archive, month, self._now).members.items()}


def _billed_mwh(archive: Archive, meter: str, days: list[Day]) -> Integers:
    billed = EnergyReader(archive.settings, archive.ledger).meter_days(meter, days)
    return np.hstack([np.concatenate([energy.import_mwh, energy.export_mwh]) for _, energy in billed])


def _member(archive: Archive, item: Item, day: Day) -> str | None:
    settings = archive.settings
    if item.kind == "readings":
        owner = settings.meter_index.owner_on(item.name, day.date)
    else:
        owner = settings.by_id.get(item.name)
    if owner and not isinstance(owner, Member):
        owner = next((member for member in settings.members if owner in member.assets), None)
    return owner.id if isinstance(owner, Member) and owner.belongs_on(day.date) else None
