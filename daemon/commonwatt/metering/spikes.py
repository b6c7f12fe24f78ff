"""A spike is a quarter-hour that no such meter could have measured. It counts as a gap, but stays stored."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.members import LIMITS, Member
from commonwatt.community.meters import Owner
from commonwatt.metering.energy import MWH_PER_KWH, Energy, Quality
from commonwatt.metering.readings import MOST_KW
from commonwatt.schema import Flags, Floats

# A spike is above this power, and this many times what its meter stays below for nine tenths of the day.
SPIKE_KW, STANDS_OUT, USUAL_PART = 200, 20, 0.9
# So is this many times its usual power in the weeks before. A works that wakes from standby stays below it.
OUT_OF_CHARACTER = 1000
# With fewer slots than this, a day does not show what is usual.
ENOUGH_SLOTS = 16
RATINGS = (*LIMITS, "peak_kw", "max_kw", "charge_kw", "discharge_kw")


def suspect_above_kw(owners: Sequence[Owner]) -> Floats:
    """Return for each owner the power up to which its meter has no spike."""
    return np.array([owner.meter_max_kw or SPIKE_KW for owner in owners], np.float64)


def suspect_rows(energy: Energy, above_kw: Floats) -> list[int]:
    return np.flatnonzero(energy.peak_mwh / (MWH_PER_KWH * SLOT_HOURS) > above_kw).tolist()


def find_spikes(
    day: Energy, suspects: Iterable[int], owners: Sequence[Owner], weeks_before: Callable[[int], Energy]
) -> dict[int, Flags]:
    """Return the slots of one local day that are spikes, for those of the suspect rows that have any."""
    found = {}
    for row in suspects:
        kw, is_read = day.rows([row]).gross_kw[0], day.quality[row] > Quality.PARTIAL
        if (slots := _spikes(kw, is_read, owners[row], partial(weeks_before, row))).any():
            found[row] = slots
    return found


def with_gaps(energy: Energy, slots_by_row: Mapping[int, Flags]) -> Energy:
    """Return the energy with these slots missing."""
    if not slots_by_row:
        return energy
    result = energy.copy()
    for values in (result.import_mwh, result.export_mwh, result.quality):
        values[list(slots_by_row)] *= ~np.array(list(slots_by_row.values()))
    return result


def _spikes(kw: Floats, read: Flags, owner: Owner, before: Callable[[], Energy]) -> Flags:
    if owner.meter_max_kw:
        return kw > owner.meter_max_kw
    parts = (owner, *owner.assets) if isinstance(owner, Member) else (owner,)
    rated_kw = 2 * sum(getattr(part, name, None) or 0.0 for part in parts for name in RATINGS)
    if kw.max() <= max(SPIKE_KW, rated_kw):
        return np.zeros_like(read)
    earlier = before()
    earlier_kw = earlier.gross_kw[earlier.quality > Quality.PARTIAL]
    # A fault that lasts for hours is usual for its own day.
    level_kw = _usual(earlier_kw, USUAL_PART) if len(earlier_kw) >= ENOUGH_SLOTS else _usual(kw[read], 0.5)
    most_kw = min(STANDS_OUT * _usual(kw[read], USUAL_PART), OUT_OF_CHARACTER * max(level_kw, 1.0), MOST_KW)
    return kw > max(SPIKE_KW, rated_kw, most_kw)


def _usual(kw: Floats, part: float) -> float:
    return float(np.quantile(kw, part, method="lower")) if len(kw) >= ENOUGH_SLOTS else np.inf
