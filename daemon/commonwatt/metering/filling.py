"""Which of a day's gaps are estimated, and whether more days around it could change that."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from commonwatt.calendar import Day
from commonwatt.community.members import Member
from commonwatt.metering.bulk.columns import Window
from commonwatt.metering.energy import Energy, Quality
from commonwatt.metering.estimation import estimates, is_settled
from commonwatt.metering.spikes import Owner, quarantine, suspects
from commonwatt.schema import Flags, Floats, Integers


class Gaps(NamedTuple):
    day: Day
    days: Sequence[Day]
    """Those in view, with at least one on each side of `day`."""
    sees_all: tuple[bool, bool]
    """Whether they are all that an estimate may use, before the day and after it."""
    owners: Sequence[Owner]
    unread: Flags
    """By owner and slot of `day`."""
    anyone_read: Flags
    came_back: Flags
    """False for an owner whose meter has said nothing since `day`."""

    @property
    def window(self) -> Window:
        return Window(self.days[0].start, self.days[-1].end)

    @property
    def today(self) -> slice:
        return slice(self.days[0].slot(self.day.start), self.days[0].slot(self.day.end))


class Filling(NamedTuple):
    added_mwh: Integers
    """By direction, owner and slot."""
    estimated: Flags
    is_final: Flags
    """For these owners, a wider view would give the same."""


def fill(gaps: Gaps, around: Energy, covered: Floats, leapt: Flags | None = None) -> Filling:
    """`around` is of all days in view, and `covered` the part of each slot of the day, by direction.

    `leapt` marks the slots of `around` that hold a leap, which are gaps like those of a spike.
    """
    day, days, today, owners = gaps.day, gaps.days, gaps.today, gaps.owners
    sees_before, sees_after = gaps.sees_all
    quality, is_doubtful = around.quality.copy(), np.zeros(len(owners), np.bool_)
    if (rows := suspects(around, owners)) and sees_before:
        quality[rows] = _without_spikes(
            around.of([around.ids[n] for n in rows]), days, [owners[n] for n in rows]
        )
    else:
        is_doubtful[rows] = True
    if leapt is not None:
        quality[leapt] = Quality.MISSING
    # The days of an earlier or later tenant say nothing about this one, and are not theirs to see.
    theirs = np.repeat([_held(owner, day, days) for owner in owners], [each.slots for each in days], axis=1)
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


def _without_spikes(around: Energy, days: Sequence[Day], owners: Sequence[Owner]) -> NDArray[np.uint8]:
    """The quality of every slot."""
    parts = []
    for day in days:
        slots = slice(days[0].slot(day.start), days[0].slot(day.end))
        earlier = partial(_row_of, around.during(slice(slots.start)))
        parts.append(quarantine(around.during(slots), owners, earlier)[0].quality)
    return np.hstack(parts)


def _held(owner: Owner, day: Day, days: Sequence[Day]) -> list[bool]:
    if not isinstance(owner, Member) or not (owner.joined or owner.left or owner.moves):
        return [True] * len(days)
    meter = owner.meter_on(day.date)
    return [owner.belongs_on(each.date) and owner.meter_on(each.date) == meter for each in days]


def _row_of(energy: Energy, row: int) -> Energy:
    return energy.rows(slice(row, row + 1))
