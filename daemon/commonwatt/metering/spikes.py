"""Quarantine: a quarter-hour that no such meter could have measured counts as a gap. Its reading is kept."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from commonwatt.assets.settings import Equipment
from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.members import LIMITS, Member
from commonwatt.metering.energy import MWH_PER_KWH, Energy, Quality
from commonwatt.metering.readings import MOST_KW
from commonwatt.schema import Flags, Floats

Owner = Member | Equipment

# A spike is above this power, and this many times what its meter stays below for nine tenths of the day.
SPIKE_KW, STANDS_OUT, USUAL_PART = 200, 20, 0.9
# So is this many times its usual power in the weeks before. A works that wakes from standby stays below it.
OUT_OF_CHARACTER = 1000
# With fewer slots than this, a day does not show what is usual.
ENOUGH_SLOTS = 16
RATINGS = (*LIMITS, "peak_kw", "max_kw", "charge_kw", "discharge_kw")


def quarantine(
    day: Energy, owners: Sequence[Owner], before: Callable[[int], Energy]
) -> tuple[Energy, dict[str, Floats]]:
    """One local day without its spikes, and by id their kW, which is NaN in every other slot.

    `before` gives the weeks before for one row. It is asked only about a row of great power.
    """
    wrong = {}
    for row in suspects(day, owners):
        kw = _kw(day.rows(slice(row, row + 1)))[0]
        wrong[row] = _spikes(kw, day.quality[row] > Quality.PARTIAL, owners[row], partial(before, row))
    return taken_out(day, wrong)


def taken_out(day: Energy, wrong: Mapping[int, Flags]) -> tuple[Energy, dict[str, Floats]]:
    """Return the day with gaps for the slots that are marked in some rows, and by id the kW that they had."""
    found = {
        row: np.where(slots, _kw(day.rows(slice(row, row + 1)))[0], np.nan)
        for row, slots in wrong.items()
        if slots.any()
    }
    if not found:
        return day, {}
    sound = day.copy()
    for values in (sound.import_mwh, sound.export_mwh, sound.quality):
        values[list(found)] *= np.isnan(list(found.values()))
    return sound, {day.ids[row]: kw for row, kw in found.items()}


def suspects(energy: Energy, owners: Sequence[Owner]) -> list[int]:
    """The rows that might have a spike."""
    most_mwh = np.maximum(energy.import_mwh.max(axis=1, initial=0), energy.export_mwh.max(axis=1, initial=0))
    least = np.array([owner.meter_max_kw or SPIKE_KW for owner in owners])
    return np.flatnonzero(most_mwh / (MWH_PER_KWH * SLOT_HOURS) > least).tolist()


def _kw(energy: Energy) -> Floats:
    return np.maximum(energy.import_mwh, energy.export_mwh) / (MWH_PER_KWH * SLOT_HOURS)


def _spikes(kw: Floats, read: Flags, owner: Owner, before: Callable[[], Energy]) -> Flags:
    if owner.meter_max_kw:
        return kw > owner.meter_max_kw
    parts = (owner, *owner.assets) if isinstance(owner, Member) else (owner,)
    rated_kw = 2 * sum(getattr(part, name, None) or 0.0 for part in parts for name in RATINGS)
    if kw.max() <= rated_kw:
        return np.zeros_like(read)
    earlier = before()
    earlier_kw = _kw(earlier)[earlier.quality > Quality.PARTIAL]
    # A fault that lasts for hours is usual for its own day.
    level_kw = _usual(earlier_kw, USUAL_PART) if len(earlier_kw) >= ENOUGH_SLOTS else _usual(kw[read], 0.5)
    most_kw = min(STANDS_OUT * _usual(kw[read], USUAL_PART), OUT_OF_CHARACTER * max(level_kw, 1.0), MOST_KW)
    return kw > max(SPIKE_KW, rated_kw, most_kw)


def _usual(kw: Floats, part: float) -> float:
    return float(np.quantile(kw, part, method="lower")) if len(kw) >= ENOUGH_SLOTS else np.inf
