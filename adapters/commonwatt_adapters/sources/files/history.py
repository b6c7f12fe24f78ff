"""Meter files into the ledger."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np

from commonwatt.calendar import DAY_SECONDS, iso
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.metering.leaps import Step
from commonwatt.metering.readings import (
    ABSENT,
    AHEAD_SECONDS,
    LONGEST_SECONDS,
    UNREAD,
    Readings,
    ends,
    holes,
    is_hole,
    joined,
    news,
    readings,
)
from commonwatt.metering.registers import CHANNELS
from commonwatt.operations.review.items import imported_leaps
from commonwatt.schema import Integers, Refused
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.sources.files.meters.series import MeterHistory

READINGS_AT_ONCE = 500_000


class Imported(NamedTuple):
    new: int
    """How many readings were new or different."""
    known: int
    notes: list[str]


def known_names(community: Community) -> set[str]:
    """A file may name a meter, or whom it belongs to."""
    return {*community.meter_ids, *community.meters}


def meters_of(community: Community, name: str | None) -> list[str]:
    owner = community.by_id.get(name or "")
    if isinstance(owner, Member):
        return [meter for meter, _, _ in owner.tenancies()]
    return [community.meters[name]] if name in community.meters else []


def require_storable(histories: Iterable[MeterHistory], community: Community, path: Path, now: float) -> None:
    names = known_names(community)
    for history in histories:
        place = f"{path}, line {history.first_line}"
        if history.name not in names:
            nearest = "".join(f" (is it {name}?)" for name in get_close_matches(history.name, names, 1, 0.8))
            advice = "add it, or import one member at a time with --member"
            raise Refused(f"{place}: the configuration has no member {history.name!r}{nearest}; {advice}")
        if history.seconds.max(initial=0) > LONGEST_SECONDS:
            raise Refused(f"{place}: {history.name} has an interval of more than two months")
        if (last := int((history.start + history.seconds).max(initial=0))) > now + AHEAD_SECONDS:
            raise Refused(f"{place}: {history.name} has readings up to {iso(last)}, which is in the future")


def by_meter(histories: Sequence[MeterHistory], community: Community) -> dict[str, Readings]:
    found: dict[str, Readings] = {}
    for meter, some in _meters(histories, community):
        found[meter] = joined([found[meter], some]) if meter in found else some
    return found


def import_readings(histories: Sequence[MeterHistory], community: Community, ledger: SqlLedger) -> Imported:
    """All or nothing."""
    stored = offered = 0
    notes: list[str] = []

    def batches() -> Iterator[dict[str, Readings]]:
        nonlocal stored, offered
        batch, sent = dict[str, Readings](), 0
        for meter, some in _meters(histories, community):
            if meter in batch or stored - sent > READINGS_AT_ONCE:
                yield batch
                batch, sent = {}, stored
            is_one_way = any((some[channel] == ABSENT).any() for channel in CHANNELS)
            around = LONGEST_SECONDS * is_one_way
            first, last = int(some["start"].min()) - around, int(ends(some).max()) + around
            known = ledger.readings([meter], first, last)[meter]
            new, marks = news(known, some), [holes(some)]
            for channel, start, end in _one_way_only(known, some) if is_one_way and len(new) else ():
                marks.append(_unread(channel, start, end))
                span = " to ".join(iso(instant, community.calendar.zone) for instant in (start, end))
                way = channel.removesuffix("_mwh")
                notes.append(f"{meter} has no {way} from {span}. That is a gap until a file gives it.")
            batch[meter] = joined([*marks, new]) if len(new) else new
            stored, offered = stored + len(new), offered + len(some)
        yield batch

    ledger.take_in_batches(batches())
    return Imported(stored, offered - stored, notes)


def leap_warnings(histories: Sequence[MeterHistory], community: Community, ledger: SqlLedger) -> list[str]:
    """Tell of the leaps in registers that were just imported, and hold those that were too steep to store."""
    counted = [history for history in histories if history.counted and len(history.start)]
    steep: dict[str, list[Step]] = {meter: [] for meter, _ in _meters(counted, community)}
    for history in counted:
        owner = community.by_id.get(history.name)
        for step in history.steep:
            meter = community.meters.get(history.name, history.name)
            if isinstance(owner, Member):
                meter = owner.meter_on(community.calendar.day_at(step.start).date)
            steep.setdefault(meter, []).append(step)
    edges = [int(edge) for each in counted for edge in (each.start[0], each.start[-1] + each.seconds[-1])]
    return imported_leaps(community, ledger, (min(edges), max(edges)), steep) if edges else []


def _one_way_only(known: Readings, offered: Readings) -> Iterator[tuple[str, int, int]]:
    """Where files give one direction beyond the other: the channel that is lacking, from when and until when.

    Export that begins late is no gap, as panels are put up at some time, nor is a direction that was always
    zero. A file of both directions may write a blank for zero, so there a gap must last a day, and there is
    none if the file has such blanks between its values.
    """
    both = joined([known, offered])
    least = DAY_SECONDS if all((offered[channel] >= 0).any() for channel in CHANNELS) else 1
    for channel in CHANNELS:
        given = both[both[channel] >= 0]
        lacking = both[both["from_file"] & (both[channel] == ABSENT) & ~is_hole(both)]
        if given[channel].any() and len(lacking) and not _has_inner_blanks(offered[channel]):
            spans = [(ends(given).max(), ends(lacking).max())]
            spans += [(lacking["start"].min(), given["start"].min())] * (channel == "import_mwh")
            yield from ((channel, int(start), int(end)) for start, end in spans if end - start >= least)


def _has_inner_blanks(values: Integers) -> bool:
    (given,) = (values >= 0).nonzero()
    return bool(len(given) and (values[given[0] : given[-1]] == ABSENT).any())


def _unread(channel: str, start: int, end: int) -> Readings:
    starts = np.arange(start, end, LONGEST_SECONDS)
    marks = readings(starts, np.diff(starts, append=end), from_file=True)
    marks[channel] = UNREAD
    return marks


def stored_minutes(
    histories: Sequence[MeterHistory], community: Community, ledger: SqlLedger
) -> float | None:
    """The length of the stored intervals that these rows replace or lie among, if they all have the same."""
    lengths: set[int] = set()
    for meter, some in _meters(histories, community):
        known = ledger.readings([meter], int(some["start"].min()), int(ends(some).max()))[meter]
        known = known[(known["seconds"] > 0) & ~is_hole(known)]
        same = known[np.isin(known["start"], some["start"])]
        lengths.update((same if len(same) else known)["seconds"].tolist())
    return lengths.pop() / 60 if len(lengths) == 1 else None


def _meters(histories: Sequence[MeterHistory], community: Community) -> Iterator[tuple[str, Readings]]:
    """`pv_kwh` is also the reading of a member's one solar asset, unless the file has rows of that."""
    named = {community.meters.get(history.name, history.name) for history in histories}
    for history in (history for history in histories if len(history.start)):
        span, owner = (history.start, history.seconds), community.by_id.get(history.name)
        some = readings(
            *span, history.import_mwh, history.export_mwh, from_file=True, counted=history.counted
        )
        if not isinstance(owner, Member):
            yield community.meters.get(history.name, history.name), some
            continue
        cuts = np.searchsorted(
            history.start, [community.calendar.day(move.start).start for move in owner.moves]
        )
        firsts = [date.min, *(move.start for move in owner.moves)]
        for first, part in zip(firsts, np.split(some, cuts), strict=True):
            if len(part):
                yield owner.meter_on(first), part
        panels = [community.meters[asset.id] for asset in owner.assets if asset.kind == "pv"]
        if history.pv_mwh is not None and len(panels) == 1 and panels[0] not in named:
            yield (
                panels[0],
                readings(*span, 0, history.pv_mwh.clip(0), from_file=True, counted=history.counted),
            )
