"""Screening divides what gateways say into what is stored and what is held for the operator's review."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from commonwatt.calendar import DAY_SECONDS, Day, Month
from commonwatt.community.community import Community
from commonwatt.metering.energy import Energy
from commonwatt.metering.readings import LONGEST_SECONDS, Readings, among, ends, is_register, joined
from commonwatt.metering.registers import CHANNELS, FAR_SECONDS, counts_in, is_steady, reach
from commonwatt.operations.energy.reader import EnergyReader
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import Held, HoldReason, Record
from commonwatt.operations.review.frontier import Frontier
from commonwatt.operations.review.holds import HoldIndex, readings_in
from commonwatt.operations.review.messages import Message, divide, subject
from commonwatt.operations.review.rewriting import LIVE_SECONDS, Past, RewritingLimits
from commonwatt.operations.review.sorting import sort_out
from commonwatt.operations.review.tenancy import Tenancies
from commonwatt.schema import Flags


class Screen:
    """A screen belongs to one storing process, which stores each result before it screens the next batch."""

    def __init__(self, community: Community, ledger: Ledger) -> None:
        self._community, self._ledger, self._reader = community, ledger, EnergyReader(community, ledger)
        self._tenancies, self._frontier = Tenancies(community, ledger), Frontier(ledger)
        self._holds = HoldIndex(ledger)

    def divide(
        self, new: Mapping[str, Readings], records: Sequence[Record], now: int
    ) -> tuple[dict[str, Readings], list[Record]]:
        """Return the readings and the records to store. What is held is among those records, as `Held`."""
        tenancies, today = self._tenancies, self._community.calendar.day_at(now)
        tenancies.refresh(now)
        # A clock that is behind must not open a closed month.
        live_since = max(min(today.start, now - LIVE_SECONDS), tenancies.closed_until)
        admitted, kept = dict(new), list(self._messages(records, now, live_since))
        others = self._frontier.others(new, tenancies.starts, tenancies.closed_until, live_since)
        if others:
            self._holds.refresh()
        for meter in others:
            parts = [self._sort(meter, some, now, live_since) for some in _far_apart(new[meter])]
            admitted[meter] = joined([passed for passed, _ in parts])
            kept += [held for _, holds in parts for held in holds]
            if not len(admitted[meter]):
                del admitted[meter]
        self._frontier.expect(admitted)
        return admitted, kept

    def start_over(self) -> None:
        """Forget the last result, which was not stored."""
        self._frontier.clear()

    def _messages(self, records: Sequence[Record], now: int, live_since: int) -> Iterator[Record]:
        seen = set[str]()
        for record in records:
            name = subject(record)
            if name is None or record.start >= max(live_since, self._tenancies.start(("owners", name), now)):
                yield record
                continue
            rest, held = divide(cast(Message, record), self._ledger, self._tenancies, now, live_since)
            if held:
                self._holds.refresh()
                seen.update(_said(each) for each, _ in self._holds.about(name, held.start, held.end))
                if _said(held) not in seen:
                    seen.add(_said(held))
                    yield held
            if rest:
                yield rest

    def _sort(self, meter: str, new: Readings, now: int, live_since: int) -> tuple[Readings, list[Held]]:
        known, start, end = self._around(meter, new)
        limits = RewritingLimits(now, live_since, self._tenancies.others_until(("meters", meter), start, now))
        if start >= limits.others_until and _only_fills(known, new, start, end):
            return new, []
        days = self._whole_months(start, end)
        known = self._ledger.readings([meter], days[0].start, days[-1].end)[meter]
        holds = list(self._holds.about(meter, days[0].start, days[-1].end))
        accepted, asked = (
            joined([readings_in(held) for held, is_accepted in holds if is_accepted == wanted])
            for wanted in (True, False)
        )
        past = Past(known, among(known, accepted), days, limits, partial(self._quarantined, meter))
        admitted, withheld = sort_out(past, new)
        return admitted, [
            Held(
                start=each.start,
                end=each.end,
                name=meter,
                reason=cast(HoldReason, each.offence.name.lower()),
                readings=fresh.tobytes().hex(),
            )
            for each in withheld
            if len(fresh := each.readings[~among(each.readings, asked)])
        ]

    def _around(self, meter: str, new: Readings) -> tuple[Readings, int, int]:
        """Return the known readings in the span whose energy the new ones can change, and that span."""
        start, end = int(new["start"].min()), int(ends(new).max())
        known = self._ledger.readings([meter], start, end)[meter]
        if not is_register(new).any():
            return known, start, end
        # Samples, or counts of the other direction, can hide the register that a new one goes on from.
        earlier = known[known["start"] < start]
        may_hide = len(earlier) and any(
            len(counts_in(new, c)) and not len(counts_in(earlier, c)) for c in CHANNELS
        )
        if may_hide or not _is_steady(joined([known, new])):
            known = self._ledger.readings([meter], start - FAR_SECONDS, end + FAR_SECONDS)[meter]
        start, end = reach(joined([known, new]), start, end)
        return self._ledger.readings([meter], start, end)[meter], start, end

    def _whole_months(self, start: int, end: int) -> list[Day]:
        calendar = self._community.calendar
        first, last = (Month.of(calendar.day_at(at).date) for at in (start, max(end - 1, start)))
        return calendar.days(first.first, last.next.first)[:-1]

    def _quarantined(self, meter: str, day: Day, read: Energy) -> Flags:
        sound = self._reader.validate_meter(day, replace(read, ids=(meter,)))
        flags: Flags = sound.quality[0] != read.quality[0]
        return flags


def _said(held: Held) -> str:
    return held.message.model_dump_json() if held.message else ""


def _far_apart(new: Readings) -> list[Readings]:
    """Return stretches of intervals that are months apart, so that the time between them is not read."""
    starts = np.sort(new["start"])
    cuts = starts[1:][np.diff(starts) > LONGEST_SECONDS + 31 * DAY_SECONDS]
    if not len(cuts) or is_register(new).any():
        return [new]
    stretch = np.searchsorted(cuts, new["start"], "right")
    return [new[stretch == n] for n in range(len(cuts) + 1)]


def _is_steady(stored: Readings) -> bool:
    series = ((counts_in(stored, channel), channel) for channel in CHANNELS)
    return all(is_steady(points["start"], points[channel]) for points, channel in series)


def _only_fills(known: Readings, new: Readings, start: int, end: int) -> bool:
    """Return whether it is plain that the readings overwrite nothing, as with most backfill."""
    if ((known["seconds"] > 0) & (known["start"] < end) & (ends(known) > start)).any():
        return False
    instants = new[new["seconds"] == 0]
    replacing = instants[np.isin(instants["start"], known["start"])]
    return bool(among(replacing, known).all()) and (not len(instants) or _is_steady(joined([known, new])))
