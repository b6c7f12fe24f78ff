"""A day's spikes and leaps, and the estimates for its gaps, with the other days that they take."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from commonwatt.calendar import SLOT_SECONDS, Day
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.community.supply import RenewablePlant
from commonwatt.executor import Executor, in_turn
from commonwatt.metering.bulk.columns import Extract, Window
from commonwatt.metering.bulk.leaps import has_great_step
from commonwatt.metering.bulk.quarter_hours import regular_slots
from commonwatt.metering.energy import Energy, Quality
from commonwatt.metering.filling import Filling, Gaps, fill
from commonwatt.metering.leaps import Finding, may_have_leapt
from commonwatt.metering.quarter_hours import quarter_hours, with_coverage
from commonwatt.metering.readings import Readings
from commonwatt.metering.spikes import Owner, quarantine, taken_out
from commonwatt.operations.energy.leaps import accepted_slots, findings, judged_slots, judges_leaps
from commonwatt.operations.energy.runs import begin, chunks, read_energy
from commonwatt.operations.ports import Ledger
from commonwatt.schema import Flags, Floats, Integers

# An estimate looks this far back and ahead.
BASIS_DAYS = 35
# Days before and after a gap, widened only for the meters that need it. The first view bridges a short gap,
# the second holds four days of either type, and the third shows whether a meter had begun.
VIEWS = (1, 1), (16, 1), (BASIS_DAYS, 1), (BASIS_DAYS, BASIS_DAYS)
METERS_AT_ONCE = 100


def is_billed(owner: Owner, day: Day) -> bool:
    """An asset's gap costs nobody anything, and a unit with no reading is taken to have obeyed."""
    return owner.belongs_on(day.date) if isinstance(owner, Member) else isinstance(owner, RenewablePlant)


def without_spikes(
    community: Community, ledger: Ledger, day: Day, energy: Energy
) -> tuple[Energy, dict[str, Floats]]:
    """Return a day without spikes and leaps, as `quarantine` does. Rows are by member, asset or plant."""
    owners = list(map(community.by_id.__getitem__, energy.ids))

    def before(row: int) -> Energy:
        start = community.calendar.after(day, -BASIS_DAYS).start
        return read_energy(ledger, [_meter_of(owners[row], day)], start, day.start)

    if not judges_leaps(community):
        return quarantine(energy, owners, before)
    suspects = {_meter_of(owners[row], day): row for row in np.flatnonzero(may_have_leapt(energy)).tolist()}
    leapt, believed = judged_slots(community, ledger, day, suspects, owners)
    without_leaps, leaps_kw = taken_out(energy, leapt)
    sound, spikes_kw = quarantine(without_leaps, owners, before)
    if not spikes_kw:
        return sound, leaps_kw
    accepted, wrong = accepted_slots(ledger, day), dict(leapt)
    for row, name in enumerate(energy.ids):
        if name in spikes_kw:
            is_true = believed.get(row, np.False_) | accepted.get(_meter_of(owners[row], day), np.False_)
            wrong[row] = leapt.get(row, np.False_) | (np.isfinite(spikes_kw[name]) & ~is_true)
    return taken_out(energy, wrong)


def anyone_read(community: Community, day: Day, parts: Iterable[Energy]) -> Flags:
    """The slots that any member has read. The first part usually covers the day, and spares the rest."""
    read = np.zeros(day.slots, np.bool_)
    for part in parts:
        owners = map(community.by_id.__getitem__, part.ids)
        members = [isinstance(owner, Member) and owner.belongs_on(day.date) for owner in owners]
        read |= np.any(part.quality[members] > Quality.PARTIAL, axis=0)
        if read.all():
            break
    return read


def filled(
    community: Community,
    ledger: Ledger,
    day: Day,
    energy: Energy,
    anyone_read: Flags,
    quarantined_kw: Mapping[str, Floats],
    executor: Executor = in_turn,
) -> tuple[Energy, dict[str, Floats]]:
    """Return the day with estimates, and `quarantined_kw` with the leaps that were gaps from the first.

    A gap is estimated after its meter's first reading, if that meter came back or any member's carried on.
    So a month that is still under way, or a file that just ends, is not filled up.
    """
    ids, unread = energy.ids, energy.quality <= Quality.PARTIAL.value
    rows = [
        row for row in np.flatnonzero(unread.any(1)).tolist() if is_billed(community.by_id[ids[row]], day)
    ]
    if not rows:
        return energy, dict(quarantined_kw)
    owners, unread = [community.by_id[ids[row]] for row in rows], unread[rows]
    meters = [_meter_of(owner, day) for owner in owners]
    heard = ledger.heard_since(meters, day.end + 1)
    came_back = np.array([meter in heard for meter in meters])
    # The weeks around are read only where they might give something.
    read_later = np.logical_or.accumulate(energy.quality[rows, :0:-1] != Quality.MISSING, axis=1)[:, ::-1]
    likely = np.any(unread & anyone_read, axis=1) | np.any(unread[:, :-1] & read_later, axis=1)
    waiting = np.flatnonzero(likely | came_back | np.array([owner.id in quarantined_kw for owner in owners]))

    def view(some: Integers, before: int, after: int) -> Iterator[tuple[Integers, Gaps, list[str]]]:
        if len(some):
            days = [community.calendar.after(day, n) for n in range(-before, after + 1)]
            sees_all = before == BASIS_DAYS, after == BASIS_DAYS
            for part in chunks(some, Window(days[0].start, days[-1].end)):
                theirs = [owners[n] for n in part], unread[part], anyone_read, came_back[part]
                yield part, Gaps(day, days, sees_all, *theirs), [meters[n] for n in part]

    found: list[tuple[Integers, Filling]] = []
    judged: list[tuple[int, Finding]] = []
    odd, judging = waiting[:0], judges_leaps(community)
    for before, after in VIEWS:
        begun = [
            (part, begin(executor, _fill_regular, (gaps, ledger.extract(named, gaps.window), judging)))
            for part, gaps, named in view(waiting, before, after)
        ]
        waiting = waiting[:0]
        for part, ((filling, is_odd),) in begun:
            found.append((part, filling))
            odd, waiting = np.append(odd, part[is_odd]), np.append(waiting, part[~is_odd & ~filling.is_final])
    for part, gaps, named in view(odd, *VIEWS[-1]):
        stored = ledger.readings(named, gaps.window.start, gaps.window.end)
        steps = [
            findings(community, ledger, meter, owner, stored[meter], gaps.window) if judging else []
            for meter, owner in zip(named, gaps.owners, strict=True)
        ]
        found.append((part, _fill_odd(gaps, stored, steps)))
        judged += [(rows[n], each) for n, some in zip(part, steps, strict=True) for each in some]
    estimated = _with(energy, [(np.take(rows, part), filling) for part, filling in found])
    return _with_dropped(estimated, dict(quarantined_kw), day, judged)


def _fill_regular(task: tuple[Gaps, Extract, bool]) -> tuple[Filling, Flags]:
    """Also return the meters that are left to `_fill_odd`, among them those that may have a leap in view."""
    gaps, extract, judges = task
    (mwh, quality, covered), is_odd, is_unsure = regular_slots(extract)
    around = Energy(tuple(owner.id for owner in gaps.owners), mwh[0], mwh[1], quality)
    is_odd |= is_unsure
    if judges:
        days = (slice(gaps.days[0].slot(day.start), gaps.days[0].slot(day.end)) for day in gaps.days)
        if (suspects := np.any([may_have_leapt(around.during(slots)) for slots in days], axis=0)).any():
            is_odd |= suspects & has_great_step(extract)
    gaps = gaps._replace(unread=gaps.unread & ~is_odd[:, None])
    return fill(gaps, around, covered[..., gaps.today] / SLOT_SECONDS), is_odd


def _fill_odd(gaps: Gaps, stored: Mapping[str, Readings], steps: Sequence[Sequence[Finding]]) -> Filling:
    """`steps` has the findings of each meter."""
    start, end, _ = gaps.window
    around, covered = with_coverage(stored, start, end)
    leapt, unread = np.zeros(around.quality.shape, np.bool_), gaps.unread.copy()
    usual_mwh = np.full(covered[..., gaps.today].shape, np.nan)
    for row, each in ((row, each) for row, some in enumerate(steps) for each in some):
        slots = each.within(start, end)
        if not each.is_leap:
            unread[row] &= ~(slots[gaps.today] & each.step.is_dropped)
        elif not each.step.is_dropped:
            leapt[row] |= slots
            usual_mwh[:, row, slots[gaps.today]] = each.usual_mwh[:, None]
    added_mwh, estimated, is_final = fill(
        gaps._replace(unread=unread), around, covered[..., gaps.today], leapt
    )
    # Deep within a leap of months, no measured day is near enough for an estimate.
    is_left = unread & ~estimated & ~np.isnan(usual_mwh[0])
    added_mwh[:, is_left] = np.rint(usual_mwh[:, is_left])
    return Filling(added_mwh, estimated | is_left, is_final)


def _with_dropped(
    energy: Energy, quarantined_kw: dict[str, Floats], day: Day, judged: Sequence[tuple[int, Finding]]
) -> tuple[Energy, dict[str, Floats]]:
    """Of the steps that were left out for their steepness, tell of the leaps and put back the true ones."""
    dropped = [(row, each) for row, each in judged if each.step.is_dropped]
    result = energy.copy() if any(not each.is_leap for _, each in dropped) else energy
    for row, each in dropped:
        name, slots = energy.ids[row], each.within(day.start, day.end)
        if not each.is_leap:
            step = quarter_hours({"": each.as_intervals()}, day.start, day.end)
            result.import_mwh[row] += step.import_mwh[0]
            result.export_mwh[row] += step.export_mwh[0]
            result.quality[row, slots] = Quality.SPREAD
        elif slots.any():
            quarantined_kw[name] = np.where(slots, each.step.kw, quarantined_kw.get(name, np.nan))
    return result, quarantined_kw


def _with(energy: Energy, fillings: Sequence[tuple[Integers, Filling]]) -> Energy:
    if not any(filling.estimated.any() for _, filling in fillings):
        return energy
    result = energy.copy()
    for rows, (added_mwh, estimated, _) in fillings:
        result.import_mwh[rows] += added_mwh[0]
        result.export_mwh[rows] += added_mwh[1]
        result.quality[rows] = np.where(estimated, Quality.ESTIMATED, result.quality[rows])
    return result


def _meter_of(owner: Owner, day: Day) -> str:
    return owner.meter_on(day.date) if isinstance(owner, Member) else owner.meter or owner.id
