"""The third step estimates a day's gaps, from as few of the days around it as will do."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from commonwatt.calendar import SLOT_SECONDS, Day
from commonwatt.community.community import Community
from commonwatt.executor import Executor
from commonwatt.metering.bulk.columns import Extract
from commonwatt.metering.bulk.leaps import has_great_step
from commonwatt.metering.bulk.quarter_hours import regular_slots
from commonwatt.metering.energy import Energy, Quality
from commonwatt.metering.estimation import BASIS_DAYS
from commonwatt.metering.filling import Filling, Gaps, fill
from commonwatt.metering.leaps import Finding, may_have_leapt
from commonwatt.metering.meter_rows import MeterRows
from commonwatt.metering.quarter_hours import quarter_hours, with_coverage
from commonwatt.metering.readings import Readings
from commonwatt.operations.energy.leaps import findings, judges_leaps
from commonwatt.operations.energy.scan import Scan
from commonwatt.operations.ports import Ledger
from commonwatt.schema import Flags, Floats, Integers

# Days before and after a gap, widened only for the meters that need it. The first view bridges a short gap,
# the second holds four days of either type, and the third shows whether a meter had begun.
VIEWS = (1, 1), (16, 1), (BASIS_DAYS, 1), (BASIS_DAYS, BASIS_DAYS)


def estimate_gaps(
    community: Community,
    ledger: Ledger,
    day: Day,
    rows: MeterRows,
    energy: Energy,
    quarantined_kw: dict[int, Floats],
    read_by_any_member: Callable[[], Flags],
    executor: Executor,
) -> tuple[Energy, dict[int, Floats]]:
    """Return the day with estimates, and `quarantined_kw` with the leaps that were gaps from the first.

    A gap is estimated after its meter's first reading, if that meter came back or any member's carried on.
    So a month that is still under way, or a file that just ends, is not filled up.
    """
    has_gap = (energy.quality <= Quality.PARTIAL.value).any(axis=1)
    if not has_gap.any() or not len(gappy := np.flatnonzero(has_gap & rows.is_billed)):
        return energy, quarantined_kw
    owners, meters = [rows.owners[row] for row in gappy], [rows.meters[row] for row in gappy]
    unread, anyone_read = energy.quality[gappy] <= Quality.PARTIAL.value, read_by_any_member()
    heard = ledger.heard_since(meters, day.end + 1)
    came_back = np.array([meter in heard for meter in meters])
    # The weeks around are read only where they might give something.
    read_later = np.logical_or.accumulate(energy.quality[gappy, :0:-1] != Quality.MISSING, axis=1)[:, ::-1]
    likely = np.any(unread & anyone_read, axis=1) | np.any(unread[:, :-1] & read_later, axis=1)
    undecided = np.flatnonzero(likely | came_back | np.isin(gappy, list(quarantined_kw)))
    if not len(undecided):
        return energy, quarantined_kw

    def in_view(before: int, after: int) -> Gaps:
        days = [community.calendar.after(day, n) for n in range(-before, after + 1)]
        sees_all = before == BASIS_DAYS, after == BASIS_DAYS
        return Gaps(day, days, sees_all, owners, meters, unread, anyone_read, came_back)

    scan, judges = Scan[Filling](ledger, meters, executor), judges_leaps(community)
    fillings: list[tuple[Integers, Filling]] = []
    for gaps in (in_view(*view) for view in VIEWS if len(undecided)):
        scan.queue(gaps.window, partial(_bulk_method, gaps, judges), undecided)
        results = scan.bulk_results()
        undecided = np.concatenate([some[~filling.is_final] for some, filling in results])
        fillings += results
    judged: list[tuple[int, Finding]] = []
    widest = in_view(*VIEWS[-1])
    for some, stored in scan.irregular(widest.window.start, widest.window.end):
        steps = [
            findings(community, ledger, meters[n], owners[n], stored[meters[n]], widest.window)
            if judges
            else []
            for n in some
        ]
        fillings.append((some, _fill_irregular(widest.of(some), stored, steps)))
        judged += [(int(gappy[n]), each) for n, found in zip(some, steps, strict=True) for each in found]
    estimated = _with_estimates(energy, [(gappy[some], filling) for some, filling in fillings])
    return _with_dropped_steps(estimated, dict(quarantined_kw), day, judged)


def _bulk_method(gaps: Gaps, judges: bool, rows: Integers) -> Callable[[Extract], tuple[Filling, Flags]]:
    return partial(_fill_regular, gaps.of(rows), judges)


def _fill_regular(gaps: Gaps, judges: bool, extract: Extract) -> tuple[Filling, Flags]:
    """Return the estimates and the irregular meters, among which are those that may have a leap in view."""
    (mwh, quality, covered), is_irregular, needs_far_window = regular_slots(extract)
    around = Energy(tuple(gaps.meters), mwh[0], mwh[1], quality)
    is_irregular |= needs_far_window
    if judges and (suspects := _may_have_leapt_in_view(gaps, around)).any():
        is_irregular |= suspects & has_great_step(extract)
    gaps = gaps._replace(unread=gaps.unread & ~is_irregular[:, None])
    filling = fill(gaps, around, covered[..., gaps.today] / SLOT_SECONDS)
    return filling._replace(is_final=filling.is_final | is_irregular), is_irregular


def _may_have_leapt_in_view(gaps: Gaps, around: Energy) -> Flags:
    """Days of one length are tested together, as a row for each meter and day."""
    found = np.zeros(len(around.ids), np.bool_)
    for slots, alike in groupby(gaps.days, lambda day: day.slots):
        days = [gaps.slots_of(day) for day in alike]
        part = around.during(slice(days[0].start, days[-1].stop))
        drawn, fed_in = part.import_mwh.reshape(-1, slots), part.export_mwh.reshape(-1, slots)
        by_day = may_have_leapt(Energy((), drawn, fed_in, part.quality.reshape(-1, slots)))
        found |= by_day.reshape(len(found), -1).any(axis=1)
    return found


def _fill_irregular(
    gaps: Gaps, stored: Mapping[str, Readings], steps: Sequence[Sequence[Finding]]
) -> Filling:
    """Estimate by the general method. `steps` has the findings of each meter."""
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


def _with_estimates(energy: Energy, fillings: Sequence[tuple[Integers, Filling]]) -> Energy:
    if not any(filling.estimated.any() for _, filling in fillings):
        return energy
    result = energy.copy()
    for rows, (added_mwh, estimated, _) in fillings:
        result.import_mwh[rows] += added_mwh[0]
        result.export_mwh[rows] += added_mwh[1]
        result.quality[rows] = np.where(estimated, Quality.ESTIMATED, result.quality[rows])
    return result


def _with_dropped_steps(
    energy: Energy, quarantined_kw: dict[int, Floats], day: Day, judged: Sequence[tuple[int, Finding]]
) -> tuple[Energy, dict[int, Floats]]:
    """Put back the true ones of the steps that were too steep to be read, and note the leaps among them."""
    dropped = [(row, each) for row, each in judged if each.step.is_dropped]
    result = energy.copy() if any(not each.is_leap for _, each in dropped) else energy
    for row, each in dropped:
        slots = each.within(day.start, day.end)
        if not each.is_leap:
            step = quarter_hours({"": each.as_intervals()}, day.start, day.end)
            result.import_mwh[row] += step.import_mwh[0]
            result.export_mwh[row] += step.export_mwh[0]
            result.quality[row, slots] = Quality.SPREAD
        elif slots.any():
            quarantined_kw[row] = np.where(slots, each.step.kw, quarantined_kw.get(row, np.nan))
    return result, quarantined_kw
