"""These rules say which of a day's gaps are estimated, and whether more days around it could change that."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from commonwatt.calendar import Day
from commonwatt.community.meters import Owner, has_meter
from commonwatt.metering.bulk.columns import Window
from commonwatt.metering.energy import Energy, Quality
from commonwatt.metering.estimation import estimates, is_settled
from commonwatt.metering.spikes import find_spikes, suspect_above_kw, suspect_rows, with_gaps
from commonwatt.schema import Flags, Floats, Integers


class Gaps(NamedTuple):
    day: Day
    days: Sequence[Day]
    """The days in view, with at least one on each side of `day`."""
    sees_all: tuple[bool, bool]
    """Whether they are all that an estimate may use, before the day and after it."""
    owners: Sequence[Owner]
    meters: Sequence[str]
    unread: Flags
    """By row and slot of `day`, whether it is a gap."""
    anyone_read: Flags
    """The slots of `day` in which any member's meter was read."""
    came_back: Flags
    """False for an owner whose meter has said nothing since `day`."""

    @property
    def window(self) -> Window:
        return Window(self.days[0].start, self.days[-1].end)

    @property
    def today(self) -> slice:
        return self.slots_of(self.day)

    def slots_of(self, day: Day) -> slice:
        return slice(self.days[0].slot(day.start), self.days[0].slot(day.end))

    def of(self, rows: Integers) -> "Gaps":
        owners, meters = [self.owners[row] for row in rows], [self.meters[row] for row in rows]
        return self._replace(
            owners=owners, meters=meters, unread=self.unread[rows], came_back=self.came_back[rows]
        )


class Filling(NamedTuple):
    added_mwh: Integers
    """The estimates by direction, row and slot."""
    estimated: Flags
    is_final: Flags
    """For these rows, a wider view would give the same."""


def fill(gaps: Gaps, around: Energy, covered: Floats, leapt: Flags | None = None) -> Filling:
    """Estimate a day's gaps from `around`, the energy of all days in view.

    `covered` is by direction the part of each slot of the day that readings cover.

    `leapt` marks the slots of `around` that hold a leap, which are gaps like those of a spike.
    """
    day, days, today, owners = gaps.day, gaps.days, gaps.today, gaps.owners
    sees_before, sees_after = gaps.sees_all
    quality, is_doubtful = around.quality.copy(), np.zeros(len(owners), np.bool_)
    if (rows := suspect_rows(around, suspect_above_kw(owners))) and sees_before:
        quality[rows] = _quality_without_spikes(gaps.of(np.array(rows)), around.rows(rows))
    else:
        is_doubtful[rows] = True
    if leapt is not None:
        quality[leapt] = Quality.MISSING
    # The days of an earlier or later tenant say nothing about this one, and are not theirs to see.
    theirs = _own_slots(gaps)
    heard, quality = (around.quality != Quality.MISSING) & theirs, quality * theirs

    slot, is_heard = np.arange(today.start, today.stop), heard.any(axis=1, keepdims=True)
    has_begun = is_heard & (slot > heard.argmax(axis=1, keepdims=True))
    # A slot whose readings only end within it is no gap yet, but one in quarantine is.
    comes_back = is_heard & (slot < heard.shape[1] - 1 - heard[:, ::-1].argmax(axis=1, keepdims=True))
    spiked = heard[:, today] & (quality[:, today] == Quality.MISSING)
    goes_on = comes_back | gaps.anyone_read
    is_due = gaps.unread & ((has_begun & goes_on) | spiked)

    is_spared = ~is_due & ((~has_begun & sees_before) | (~goes_on & ~gaps.came_back[:, None]))
    is_decided = ~gaps.unread | is_spared | (is_due & is_settled(day, days, quality))
    is_final = (is_decided.all(axis=1) & ~is_doubtful) | (sees_before and sees_after)

    guess, some = np.full(covered.shape, np.nan), is_final & is_due.any(axis=1)
    if some.any():
        mwh = np.array([around.import_mwh[some], around.export_mwh[some]], np.float64)
        guess[:, some] = estimates(day, days, mwh, quality[some])
    estimated = is_due & ~np.isnan(guess).any(axis=0)
    added_mwh = np.rint(np.where(estimated, guess * (1 - covered * ~spiked), 0)).astype(np.int64)
    return Filling(added_mwh, estimated, is_final)


def _quality_without_spikes(gaps: Gaps, around: Energy) -> NDArray[np.uint8]:
    parts, above_kw = [], suspect_above_kw(gaps.owners)
    for slots in map(gaps.slots_of, gaps.days):
        day, earlier = around.during(slots), partial(_row_of, around.during(slice(slots.start)))
        spikes = find_spikes(day, suspect_rows(day, above_kw), gaps.owners, earlier)
        parts.append(with_gaps(day, spikes).quality)
    return np.hstack(parts)


def _own_slots(gaps: Gaps) -> Flags:
    """Return by row the slots in view in which the meter was its present owner's."""
    own = np.ones((len(gaps.owners), len(gaps.days)), np.bool_)
    for row, (owner, meter) in enumerate(zip(gaps.owners, gaps.meters, strict=True)):
        if owner.is_dated:
            own[row] = [has_meter(owner, meter, day.date) for day in gaps.days]
    return np.repeat(own, [day.slots for day in gaps.days], axis=1)


def _row_of(energy: Energy, row: int) -> Energy:
    return energy.rows([row])
