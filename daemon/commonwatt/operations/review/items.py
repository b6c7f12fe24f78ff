"""What awaits the operator is grouped into items that a person can decide, and a verdict becomes entries.

An item of holds is named by its newest entry, and has no later one. So what arrives after the operator has
seen the list is never decided with it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import groupby
from typing import NamedTuple

from commonwatt.calendar import DAY_SECONDS, Calendar, Month
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.leaps import Finding, Step
from commonwatt.metering.readings import ABSENT, Readings, joined, readings
from commonwatt.metering.registers import CHANNELS
from commonwatt.operations.energy.leaps import leaps_of
from commonwatt.operations.ports import FOREVER, Ledger
from commonwatt.operations.records import (
    Decision,
    Entry,
    Held,
    HoldDecided,
    HoldReason,
    LeapDecided,
    MonthClosed,
    Record,
)
from commonwatt.operations.review.holds import held_entry, readings_in, still_held, verdict_on
from commonwatt.rules import Rules
from commonwatt.schema import Refused
from commonwatt.settlement.statement import Statement

# Holds of one meter and reason are one item if their times, and their arrivals, are no further apart.
NEAR_SECONDS, ARRIVAL_SECONDS = 7 * DAY_SECONDS, DAY_SECONDS


@dataclass
class Item:
    id: str
    name: str
    """The meter, or for messages the member or the asset."""
    reason: HoldReason
    start: int
    end: int
    holds: list[Entry[Held]] = field(default_factory=list)
    leaps: list[Finding] = field(default_factory=list)

    @property
    def kind(self) -> str:
        """Return `readings`, `session`, `forecast` or `bid`."""
        return _kind(self.holds[0].record) if self.holds else "readings"

    @property
    def count(self) -> int:
        return len(self.leaps) + sum(len(readings_in(entry.record)) or 1 for entry in self.holds)


class Verdict(NamedTuple):
    item: Item
    decision: Entry[Decision]


def held_items(ledger: Ledger, start: int = 0, end: int = FOREVER) -> list[Item]:
    """Return the items of holds that await a verdict and bear on the span."""
    return [item for item in _grouped(still_held(ledger)) if item.start < end and start < item.end]


def leap_items(
    community: Community, ledger: Ledger, meters: Sequence[str], start: int, end: int
) -> list[Item]:
    """Return the leaps in a span that await a verdict. A meter's that begin on one day are one item."""
    items: dict[str, Item] = {}
    for meter, leaps in leaps_of(community, ledger, meters, start, end).items():
        for leap in sorted(leaps, key=lambda each: each.step):
            if _is_waiting(ledger, meter, step := leap.step):
                name = leap_id(community.calendar, meter, step.start)
                item = items.setdefault(name, Item(name, meter, "leap", step.start, step.end))
                item.end = max(item.end, step.end)
                item.leaps.append(leap)
    return list(items.values())


def leaps_on(community: Community, ledger: Ledger, statement: Statement) -> list[Item]:
    """Return the leaps that await a verdict, of the members whose bills leave any reading out."""
    names = (name for name, bill in statement.members.items() if bill.figures.get("quarantined_slots"))
    members = (owner for owner in map(community.by_id.get, names) if isinstance(owner, Member))
    meters = sorted({meter for member in members for meter, _, _ in member.tenancies()})
    return leap_items(community, ledger, meters, *community.calendar.span(Month.parse(statement.month)))


def leap_id(calendar: Calendar, meter: str, start: int) -> str:
    return f"{meter}@{calendar.day_at(start).date}"


def about_leap(calendar: Calendar, meter: str, step: Step, name: str | None) -> str:
    """Tell of a leap, whose id is `name`, or None if it has been refused."""
    start, end = (
        f"{datetime.fromtimestamp(at, calendar.zone):%Y-%m-%d %H:%M}" for at in (step.start, step.end)
    )
    way = step.channel.removesuffix("_mwh")
    advice = f"If the energy was real: commonwatt review CONFIG --accept {name}"
    return (
        f"The {way} count of {meter} leaps by {step.mwh / MWH_PER_KWH:,.1f} kWh from {start} to {end}, far "
        "beyond its history, as after a swap of meters. That time is estimated instead. "
        f"{advice if name else 'The leap was refused in a review.'}"
    )


def imported_leaps(
    community: Community, ledger: Ledger, span: tuple[int, int], steep: Mapping[str, Sequence[Step]]
) -> list[str]:
    """Return a warning for each leap in a file of registers that was just imported.

    `steep` has all its meters, each with the steps that the file's reader left out. Those are held here.
    """
    calendar, warnings = community.calendar, []
    for item in leap_items(community, ledger, list(steep), *span):
        warnings += [about_leap(calendar, item.name, leap.step, item.id) for leap in item.leaps]
    for meter, step in ((meter, step) for meter, steps in steep.items() for step in steps):
        energy = (step.mwh if channel == step.channel else ABSENT for channel in CHANNELS)
        stated = readings(step.start, step.end - step.start, *energy, from_file=True)
        held = Held(
            start=step.start, end=step.end, name=meter, reason="leap", readings=stated.tobytes().hex()
        )
        if all(entry.record != held for entry in ledger.find(Held, step.start, step.end)):
            ledger.append(held)
        waiting = (entry for entry in still_held(ledger, step.start, step.end) if entry.record == held)
        warnings += [about_leap(calendar, meter, step, str(entry.id)) for entry in waiting]
    return warnings


def named(community: Community, ledger: Ledger, names: Iterable[str]) -> list[Item | Verdict]:
    """Return each of these items, or the verdict if it has one."""
    waiting = still_held(ledger)
    return [
        _leap_named(community, ledger, name) if "@" in name else _hold_named(ledger, waiting, name)
        for name in dict.fromkeys(names)
    ]


def entries_for(
    items: Sequence[Item], by: str, *, accepted: bool
) -> tuple[dict[str, Readings], list[Record]]:
    """Return the readings and the records that a verdict stores, all in one transaction."""
    new: dict[str, list[Readings]] = defaultdict(list)
    records: list[Record] = []
    # What a gateway sent last holds, as it would have without the review.
    for _, entry in sorted({entry.id: entry for item in items for entry in item.holds}.items()):
        records.append(
            HoldDecided(
                start=entry.record.start, end=entry.record.end, hold=entry.id, accepted=accepted, by=by
            )
        )
        if accepted and entry.record.message:
            records.append(entry.record.message)
        elif accepted:
            new[entry.record.name].append(readings_in(entry.record))
    for meter, leap in ((item.name, leap) for item in items for leap in item.leaps):
        start, end, _, mwh, _ = leap.step
        records.append(
            LeapDecided(start=start, end=end, accepted=accepted, by=by, meter=meter, kwh=mwh / MWH_PER_KWH)
        )
        if accepted:
            new[meter].append(leap.as_intervals())
    return {meter: joined(parts) for meter, parts in new.items()}, records


def verdicts(community: Community, ledger: Ledger) -> list[Verdict]:
    """Return all that was decided, oldest first."""
    held = {entry.id: entry for entry in ledger.find(Held)}
    found = [_leap_verdict(community, entry) for entry in ledger.find(LeapDecided)]
    for _, same in groupby(ledger.find(HoldDecided), lambda e: (e.known_at, e.record.by, e.record.accepted)):
        decisions = {entry.record.hold: entry for entry in same}
        items = _grouped(held[entry] for entry in sorted(decisions))
        found += [Verdict(item, decisions[int(item.id)]) for item in items]
    return sorted(found, key=lambda verdict: verdict.decision.id)


def _grouped(entries: Iterable[Entry[Held]]) -> list[Item]:
    alike: dict[tuple[str, str, str], list[Item]] = defaultdict(list)
    for entry in entries:
        held = entry.record
        items = alike[held.name, held.reason, _kind(held)]
        item = next(_near(items, entry), None)
        if item is None:
            items.append(item := Item("", held.name, held.reason, held.start, held.end))
        item.id, item.start, item.end = str(entry.id), min(item.start, held.start), max(item.end, held.end)
        item.holds.append(entry)
    return sorted((item for items in alike.values() for item in items), key=lambda item: int(item.id))


def _near(items: Sequence[Item], entry: Entry[Held]) -> Iterator[Item]:
    for item in reversed(items) if entry.record.reason != "leap" else ():
        apart = max(item.start - entry.record.end, entry.record.start - item.end)
        if apart <= NEAR_SECONDS and abs(entry.known_at - item.holds[-1].known_at) <= ARRIVAL_SECONDS:
            yield item


def _kind(held: Held) -> str:
    return held.message.kind.replace("series", "forecast") if held.message else "readings"


def _hold_named(ledger: Ledger, waiting: Sequence[Entry[Held]], name: str) -> Item | Verdict:
    entry = held_entry(ledger, int(name)) if name.isascii() and name.isdigit() and len(name) < 19 else None
    if entry is None:
        raise _unknown(name)
    if decision := verdict_on(ledger, entry):
        return Verdict(_grouped([entry])[0], decision)
    return _grouped([*(each for each in waiting if each.id < entry.id), entry])[-1]


def _leap_named(community: Community, ledger: Ledger, name: str) -> Item | Verdict:
    meter, _, text = name.rpartition("@")
    try:
        day = community.calendar.day(date.fromisoformat(text))
        span = day.start, day.end
    except (ValueError, OverflowError):
        raise _unknown(name) from None
    items = leap_items(community, ledger, [meter], *span) if meter in community.meter_ids else []
    decided = (_leap_verdict(community, entry) for entry in reversed(ledger.find(LeapDecided, *span)))
    if found := next((item for item in items if item.id == name), None):
        return found
    if verdict := next((each for each in decided if each.item.id == name), None):
        return verdict
    raise _unknown(name)


def _leap_verdict(community: Community, entry: Entry[LeapDecided]) -> Verdict:
    said = entry.record
    name = leap_id(community.calendar, said.meter, said.start)
    return Verdict(Item(name, said.meter, "leap", said.start, said.end), entry)


def _is_waiting(ledger: Ledger, meter: str, step: Step) -> bool:
    """Tell whether a leap still needs a verdict.

    A month that was closed under the first rules has the leap on its bills, whatever is decided.
    """
    decided = (entry.record for entry in ledger.find(LeapDecided, step.start, step.end))
    if any(
        (each.meter, each.start, each.kwh) == (meter, step.start, step.mwh / MWH_PER_KWH) for each in decided
    ):
        return False
    months = (ledger.latest(MonthClosed, at, at + 1) for at in (step.start, step.end - 1))
    return not all(month and month.record.rules is Rules.FIRST for month in months)


def _unknown(name: str) -> Refused:
    return Refused(f"nothing is held under the id {name!r:.80}; commonwatt review CONFIG lists the ids")
