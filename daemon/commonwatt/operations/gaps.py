"""A day's spikes and the estimates for its gaps, with the readings of other days that they take."""

from collections.abc import Container, Sequence
from functools import partial

import numpy as np

from commonwatt.community.assets import RenewablePlant
from commonwatt.community.calendar import Day
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.metering.energy import Energy, Quality
from commonwatt.metering.estimation import estimates
from commonwatt.metering.quarter_hours import with_coverage
from commonwatt.metering.spikes import Owner, quarantine, suspects
from commonwatt.operations.metered import read_energy
from commonwatt.operations.ports import Ledger
from commonwatt.schema import Flags, Floats

# An estimate looks this far back and ahead.
BASIS_DAYS = 35
METERS_AT_ONCE = 100


def is_billed(owner: Owner, day: Day) -> bool:
    """An asset's gap costs nobody anything, and a unit with no reading is taken to have obeyed."""
    return owner.belongs_on(day.date) if isinstance(owner, Member) else isinstance(owner, RenewablePlant)


def without_spikes(
    community: Community, ledger: Ledger, day: Day, energy: Energy
) -> tuple[Energy, dict[str, Floats]]:
    """As `quarantine`, for rows that are named by member, asset or plant."""

    def before(row: int) -> Energy:
        meter, start = (
            community.meters_on(day.date)[energy.ids[row]],
            community.calendar.after(day, -BASIS_DAYS).start,
        )
        return read_energy(ledger, [meter], start, day.start)

    return quarantine(energy, [community.by_id[name] for name in energy.ids], before)


def filled(
    community: Community, ledger: Ledger, day: Day, energy: Energy, anyone_read: Flags, spiked: Container[str]
) -> Energy:
    """A gap is estimated after its meter's first reading, if that meter came back or any member's carried on.

    So a month that is still under way, or a file that just ends, is not filled up.
    """
    gaps, meters, ids = energy.quality <= Quality.PARTIAL, community.meters_on(day.date), energy.ids
    rows = [row for row in np.flatnonzero(gaps.any(1)).tolist() if is_billed(community.by_id[ids[row]], day)]
    # The weeks around are read only where they might give something.
    read_later = np.logical_or.accumulate(energy.quality[:, :0:-1] != Quality.MISSING, axis=1)[:, ::-1]
    likely: Flags = np.any(gaps & anyone_read, axis=1) | np.any(gaps[:, :-1] & read_later, axis=1)
    came_back = ledger.heard_since([meters[ids[row]] for row in rows if not likely[row]], day.end + 1)
    rows = [row for row in rows if likely[row] or ids[row] in spiked or meters[ids[row]] in came_back]
    if not rows:
        return energy
    result = Energy(energy.ids, energy.import_mwh.copy(), energy.export_mwh.copy(), energy.quality.copy())
    for first in range(0, len(rows), METERS_AT_ONCE):
        _fill(community, ledger, day, result, rows[first : first + METERS_AT_ONCE], anyone_read)
    return result


def _fill(
    community: Community, ledger: Ledger, day: Day, energy: Energy, rows: Sequence[int], anyone_read: Flags
) -> None:
    days = [community.calendar.after(day, n) for n in range(-BASIS_DAYS, BASIS_DAYS + 1)]
    names, meters = [energy.ids[row] for row in rows], community.meters_on(day.date)
    stored = ledger.readings([meters[name] for name in names], days[0].start, days[-1].end)
    if not any(map(len, stored.values())):
        return
    around, covered = with_coverage(
        {name: stored[meters[name]] for name in names}, days[0].start, days[-1].end
    )
    owners = [community.by_id[name] for name in names]
    quality = around.quality.copy()
    for other in days if suspects(around, owners) else ():
        slots = slice(days[0].slot(other.start), days[0].slot(other.end))
        earlier = partial(_row_of, around.during(slice(slots.start)))
        quality[:, slots] = quarantine(around.during(slots), owners, earlier)[0].quality
    # The days of an earlier or later tenant say nothing about this one, and are not theirs to see.
    theirs = np.array([[_holds(o, meters[o.id], other) for other in days] for o in owners])
    theirs = np.repeat(theirs, [other.slots for other in days], axis=1)
    heard, quality = (around.quality != Quality.MISSING) & theirs, quality * theirs

    today = slice(days[0].slot(day.start), days[0].slot(day.end))
    has_begun = np.logical_or.accumulate(heard, axis=1)[:, today.start - 1 : today.stop - 1]
    # A slot whose readings only end within it is no gap yet, but one in quarantine is.
    comes_back = np.logical_or.accumulate(heard[:, ::-1], axis=1)[:, ::-1][
        :, today.start + 1 : today.stop + 1
    ]
    spiked = heard[:, today] & (quality[:, today] == Quality.MISSING)
    mwh = np.array([around.import_mwh, around.export_mwh], np.float64)
    guess = estimates(day, days, mwh, quality.astype(np.float64))
    gaps = (energy.quality[rows] <= Quality.PARTIAL) & ((has_begun & (comes_back | anyone_read)) | spiked)
    gaps &= ~np.isnan(guess).any(axis=0)
    added = np.rint(np.where(gaps, guess * (1 - covered[..., today] * ~spiked), 0)).astype(np.int64)
    energy.import_mwh[rows] += added[0]
    energy.export_mwh[rows] += added[1]
    energy.quality[rows] = np.where(gaps, Quality.ESTIMATED, energy.quality[rows])


def _holds(owner: Owner, meter: str, day: Day) -> bool:
    return not isinstance(owner, Member) or (owner.belongs_on(day.date) and owner.meter_on(day.date) == meter)


def _row_of(energy: Energy, row: int) -> Energy:
    return energy.of([energy.ids[row]])
