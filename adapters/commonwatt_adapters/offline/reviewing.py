"""The operator reviews a configuration's ledger directly. That needs no service, and does not disturb one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy.exc import IntegrityError

from commonwatt.calendar import DAY_SECONDS
from commonwatt.executor import Executor, run_serially
from commonwatt.operations.archive import Archive
from commonwatt.operations.review.effects import Effect, Effects
from commonwatt.operations.review.items import Item, Verdict, entries_for, held_items, leap_items, named
from commonwatt.schema import Refused
from commonwatt.settings import Settings
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.ledger.what_if import WhatIf

# Leaps are looked for in this many days of meters, which takes some seconds, and in two months at least.
METER_DAYS_SEARCHED, FEWEST_DAYS_SEARCHED = 500_000, 62


class Waiting(NamedTuple):
    items: list[Item]
    leaps_since: int | None
    """If there are readings before this instant, they were not searched for leaps."""


def waiting(settings: Settings, ledger: SqlLedger, span: tuple[int, int] | None = None) -> Waiting:
    """Return all that awaits a verdict, or only what bears on a span."""
    held = held_items(ledger, *span or ())
    extents = {meter: each for meter, each in ledger.extents().items() if meter in settings.meter_ids}
    if not extents:
        return Waiting(held, None)
    first, last = min(start for start, _ in extents.values()), max(end for _, end in extents.values())
    days = max(METER_DAYS_SEARCHED // max(len(extents), 100), FEWEST_DAYS_SEARCHED)
    start, end = span or (max(first, last - days * DAY_SECONDS), last)
    leaps = leap_items(settings, ledger, list(extents), start, end)
    return Waiting(held + leaps, start if not span and start > first else None)


def effects(
    settings: Settings,
    ledger: SqlLedger,
    items: Sequence[Item],
    now: float,
    executor: Executor = run_serially,
    *,
    money: bool = True,
) -> Iterator[Effect]:
    """Yield what accepting each item would do. Readings that arrive meanwhile are left out."""
    entry = ledger.newest()
    found = Effects(Archive(settings, ledger.as_of(entry), executor), now)
    for item in items:
        yield found.of(item, WhatIf(ledger, entry, *entries_for([item], "", accepted=True)), money=money)


def decide(
    settings: Settings, ledger: SqlLedger, names: Sequence[str], by: str, *, accepted: bool
) -> list[Item | Verdict]:
    """Give one verdict on all of these or on none. Return each item, or the same verdict if it had that."""
    while True:
        found = named(settings, ledger, names)
        for each in found:
            if isinstance(each, Verdict) and (earlier := each.decision.record).accepted != accepted:
                raise Refused(
                    f"{each.item.id} was {'accepted' if earlier.accepted else 'refused'} by {earlier.by} on "
                    f"{settings.calendar.day_at(each.decision.known_at).date}, which is final, so nothing "
                    "was decided now; to change those readings, import a file with the right values"
                )
        try:
            if items := [each for each in found if isinstance(each, Item)]:
                ledger.store(*entries_for(items, by, accepted=accepted))
        except IntegrityError:
            continue  # Somebody else has just decided one of them, as the next look will show.
        return found
