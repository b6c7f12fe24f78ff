"""This module finds the leaps of registers, and reads the weeks or months that it takes to judge them."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS, Day, Month, slot_start
from commonwatt.community.community import Community
from commonwatt.community.meters import Owner
from commonwatt.metering.bulk.columns import Window
from commonwatt.metering.bulk.leaps import has_great_step
from commonwatt.metering.leaps import LONGEST_HISTORY_SECONDS, Finding, LeapHistory, Step, great_steps
from commonwatt.metering.readings import Readings
from commonwatt.operations.energy.scan import Scan
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import Held, HoldDecided, LeapDecided
from commonwatt.rules import Rules
from commonwatt.schema import Flags


def judges_leaps(community: Community) -> bool:
    return community.rules is not Rules.FIRST


def with_great_steps(ledger: Ledger, meters: Sequence[str], window: Window) -> Iterator[tuple[str, Readings]]:
    """Yield the readings of those of these meters that have a great step in the window."""
    scan = Scan[None](ledger, meters)
    scan.queue(window, lambda _: lambda extract: (None, has_great_step(extract)))
    scan.bulk_results()
    for _, stored in scan.irregular(window.start, window.end):
        yield from stored.items()


def findings(
    community: Community, ledger: Ledger, meter: str, owner: Owner, stored: Readings, window: Window
) -> list[Finding]:
    """Judge the steps that touch the window, whose readings are `stored`."""
    found = []
    for month, some in groupby(great_steps(stored, window.start, window.end), lambda s: _month(community, s)):
        steps = list(some)
        # Later readings can reopen a closed month only up to a day after it, so none beyond that count.
        until = community.calendar.span(month)[1] + DAY_SECONDS
        since = slot_start(min(step.start - step.history_seconds for step in steps))
        history = _history(ledger, meter, since, until)
        for step in steps:
            finding = history.judge(step, owner, slot_start(step.start - step.history_seconds), until)
            if finding and finding.is_leap and history.stands_still_before(step):
                earliest = slot_start(step.start - LONGEST_HISTORY_SECONDS)
                finding = _history(ledger, meter, earliest, until).judge(step, owner, earliest, until)
            found += [finding] if finding else []
    return found


def accepted_slots(ledger: Ledger, day: Day) -> dict[str, Flags]:
    """Return by meter the slots of the leaps that the operator has said were real."""
    verdicts = (entry.record for entry in ledger.find(LeapDecided, day.start, day.end))
    real = [(each.meter, each.start, each.end) for each in verdicts if each.accepted]
    accepted = {
        each.record.hold for each in ledger.find(HoldDecided, day.start, day.end) if each.record.accepted
    }
    holds = (entry.record for entry in ledger.find(Held, day.start, day.end) if entry.id in accepted)
    real += [(held.name, held.start, held.end) for held in holds if held.reason == "leap"]
    times, found = np.arange(day.start, day.end, SLOT_SECONDS), dict[str, Flags]()
    for meter, start, end in real:
        found[meter] = found.get(meter, np.False_) | ((times + SLOT_SECONDS > start) & (times < end))
    return found


def leaps_of(
    community: Community, ledger: Ledger, meters: Sequence[str], start: int, end: int
) -> dict[str, list[Finding]]:
    """Return, for those of these meters that have any, the leaps in the span that bills take for gaps."""
    calendar, found = community.calendar, dict[str, list[Finding]]()
    days = calendar.days(calendar.day_at(start).date, calendar.day_at(max(end - 1, start)).date)
    for _, month in groupby(days if judges_leaps(community) else (), lambda day: Month.of(day.date)):
        some = list(month)
        window = Window(some[0].start, some[-1].end)
        for meter, stored in with_great_steps(ledger, meters, window):
            for owner, theirs in _by_owner(community, meter, some):
                for each in findings(community, ledger, meter, owner, stored, theirs):
                    if each.is_leap and all(each.step != other.step for other in found.get(meter, ())):
                        found.setdefault(meter, []).append(each)
    return found


def _by_owner(community: Community, meter: str, days: Sequence[Day]) -> Iterator[tuple[Owner, Window]]:
    for owner, theirs in groupby(days, lambda day: community.meter_index.judged_as(meter, day.date)):
        some = list(theirs)
        if owner:
            yield owner, Window(some[0].start, some[-1].end)


def _month(community: Community, step: Step) -> Month:
    return Month.of(community.calendar.day_at(step.end - 1).date)


def _history(ledger: Ledger, meter: str, start: int, end: int) -> LeapHistory:
    return LeapHistory(ledger.readings([meter], start, end)[meter], start, end)
