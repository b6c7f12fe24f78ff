"""The histories of a meter file are assigned to meters here, and stored in the ledger."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from difflib import get_close_matches
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from commonwatt.calendar import DAY_SECONDS, iso
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.community.meters import days_of_change, meter_spans
from commonwatt.metering.leaps import Step
from commonwatt.metering.readings import (
    ABSENT,
    AHEAD_SECONDS,
    LONGEST_SECONDS,
    UNREAD,
    Readings,
    ends,
    holes,
    is_from_file,
    is_hole,
    joined,
    readings,
    without_repeats,
)
from commonwatt.metering.registers import CHANNELS
from commonwatt.operations.review.items import imported_leaps
from commonwatt.schema import Integers, Refused
from commonwatt.words import some_of
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.sources.files.meters.series import MeterHistory

READINGS_AT_ONCE = 500_000


class Imported(NamedTuple):
    new: int
    """How many readings were new or different."""
    known: int
    notes: list[str]


class _Stretch(NamedTuple):
    """These rows of a history go to one meter."""

    rows: slice
    meter: str
    solar_meter: str | None = None
    """The meter of the member's only solar asset, if there is just one."""


def known_names(community: Community) -> set[str]:
    """Return the names that a file may use, which are those of meters and of their owners."""
    return {*community.meter_ids, *community.by_id}


def meters_of(community: Community, name: str | None) -> list[str]:
    """Return every meter that a member, an asset or a plant has at any time."""
    owner = community.by_id.get(name or "")
    return [span.meter for span in meter_spans(owner)] if owner else []


def require_storable(histories: Iterable[MeterHistory], community: Community, path: Path, now: float) -> None:
    names = known_names(community)
    for history in histories:
        place = f"{path}, line {history.first_line}"
        if history.name not in names:
            nearest = "".join(f" (is it {name}?)" for name in get_close_matches(history.name, names, 1, 0.8))
            advice = "add it, or import one member at a time with --member"
            raise Refused(f"{place}: the configuration has no member {history.name!r}{nearest}; {advice}")
        try:
            _stretches(history, community)
        except Refused as reason:
            raise Refused(f"{place}: {reason}") from None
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
    """Store what is new in these histories, either all of it or nothing."""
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
            new, marks = without_repeats(known, some), [holes(some)]
            for channel, start, end in _one_way_only(known, some) if is_one_way and len(new) else ():
                marks.append(_unread(channel, start, end))
                span = " to ".join(iso(instant, community.calendar.zone) for instant in (start, end))
                way = channel.removesuffix("_mwh")
                notes.append(f"{meter} has no {way} from {span}. That is a gap until a file gives it.")
            batch[meter] = joined([*marks, new]) if len(new) else new
            stored, offered = stored + len(new), offered + len(some)
        yield batch

    ledger.store_batches(batches())
    return Imported(stored, offered - stored, notes)


def leap_warnings(histories: Sequence[MeterHistory], community: Community, ledger: SqlLedger) -> list[str]:
    """Tell of the leaps in registers that were just imported, and hold those that were too steep to store."""
    counted = [history for history in histories if history.counted and len(history.start)]
    steep: dict[str, list[Step]] = {meter: [] for meter, _ in _meters(counted, community)}
    for history in counted:
        for step in history.steep:
            meter = _meter_named(history.name, community, community.calendar.day_at(step.start).date)
            steep.setdefault(meter, []).append(step)
    edges = [int(edge) for each in counted for edge in (each.start[0], each.start[-1] + each.seconds[-1])]
    return imported_leaps(community, ledger, (min(edges), max(edges)), steep) if edges else []


def _one_way_only(known: Readings, offered: Readings) -> Iterator[tuple[str, int, int]]:
    """Yield the lacking channel, the start and the end wherever files give one direction beyond the other.

    Export that begins late is no gap, as panels are put up at some time, nor is a direction that was always
    zero. A file of both directions may write a blank for zero, so there a gap must last a day, and there is
    none if the file has such blanks between its values.
    """
    both = joined([known, offered])
    least = DAY_SECONDS if all((offered[channel] >= 0).any() for channel in CHANNELS) else 1
    for channel in CHANNELS:
        given = both[both[channel] >= 0]
        lacking = both[is_from_file(both) & (both[channel] == ABSENT) & ~is_hole(both)]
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
    """Return the length of the stored intervals that these rows replace or lie among, if it is one."""
    lengths: set[int] = set()
    for meter, some in _meters(histories, community):
        known = ledger.readings([meter], int(some["start"].min()), int(ends(some).max()))[meter]
        known = known[(known["seconds"] > 0) & ~is_hole(known)]
        same = known[np.isin(known["start"], some["start"])]
        lengths.update((same if len(same) else known)["seconds"].tolist())
    return lengths.pop() / 60 if len(lengths) == 1 else None


def _meters(histories: Sequence[MeterHistory], community: Community) -> Iterator[tuple[str, Readings]]:
    """Yield the readings by meter, where a meter may come more than once.

    `pv_kwh` is also the reading of a member's one solar asset, unless the file has rows of that.
    """
    named = {meter for each in histories for meter in meters_of(community, each.name) or [each.name]}
    for history in histories:
        for rows, meter, solar_meter in _stretches(history, community):
            made = partial(
                readings, history.start[rows], history.seconds[rows], from_file=True, counted=history.counted
            )
            yield meter, made(history.import_mwh[rows], history.export_mwh[rows])
            if history.pv_mwh is not None and solar_meter and solar_meter not in named:
                yield solar_meter, made(0, history.pv_mwh[rows].clip(0))


def _stretches(history: MeterHistory, community: Community) -> list[_Stretch]:
    """Cut a member's history where the metering points or the solar assets change."""
    member, calendar = community.by_id.get(history.name), community.calendar
    if not len(history.start):
        return []
    if not isinstance(member, Member):
        return [_Stretch(slice(None), _meter_named(history.name, community, date.min))]
    panels, stretches = [asset for asset in member.assets if asset.follows_sun], list[_Stretch]()
    first, last = (calendar.day_at(int(instant)).date for instant in history.start[[0, -1]])
    midnights = [calendar.day(day).start for day in days_of_change([member, *panels]) if first < day <= last]
    for begin, stop in pairwise(sorted({0, *np.searchsorted(history.start, midnights), len(history.start)})):
        day = calendar.day_at(int(history.start[begin])).date
        solar = [meter for each in panels for meter in community.meters_of(each.id, day)]
        meters = _meter_named(member.id, community, day), solar[0] if len(solar) == 1 else None
        if stretches and stretches[-1][1:] == meters:
            begin = stretches.pop().rows.start
        stretches.append(_Stretch(slice(begin, stop), *meters))
    return stretches


def _meter_named(name: str, community: Community, day: date) -> str:
    """Return the meter that a file's name stands for on a day. A wrong guess would overwrite readings."""
    owner = community.by_id.get(name)
    if not isinstance(owner, Member):
        return meter_spans(owner)[0].meter if owner else name
    points = owner.meters_on(day)
    if len(points) == 1:
        return points[0]
    if name in (points or meters_of(community, name)):
        return name
    has = f"the metering points {some_of(points)}" if points else "no metering point"
    raise Refused(
        f"{name} has {has} on {day}; which point are these readings of? Give its id with --member, or in "
        "the file's column member"
    )
