"""Quarantine: a quarter-hour that no such meter could have measured counts as a gap. Its reading is kept."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.community.assets import Equipment
from commonwatt.community.calendar import SLOT_HOURS
from commonwatt.community.members import LIMITS, Member
from commonwatt.metering.energy import MWH_PER_KWH, Energy, Quality
from commonwatt.metering.readings import MOST_KW
from commonwatt.schema import Flags, Floats

Owner = Member | Equipment

# A spike is above this power, and this many times what its meter stays below for nine tenths of the day.
SPIKE_KW, STANDS_OUT, USUAL_PART = 200, 20, 0.9
# With fewer slots than this, a day does not show what is usual.
ENOUGH_SLOTS = 16
RATINGS = (*LIMITS, "peak_kw", "max_kw", "charge_kw", "discharge_kw")


def quarantine(day: Energy, owners: Sequence[Owner]) -> tuple[Energy, dict[str, Floats]]:
    """One local day without its spikes, and by id their kW, which is NaN in every other slot."""
    if not (rows := suspects(day, owners)):
        return day, {}
    kw, wrong = _kw(day), np.zeros(day.quality.shape, np.bool_)
    for row in rows:
        wrong[row] = _spikes(kw[row], day.quality[row] > Quality.PARTIAL, owners[row])
    sound = replace(
        day,
        import_mwh=day.import_mwh * ~wrong,
        export_mwh=day.export_mwh * ~wrong,
        quality=day.quality * ~wrong,
    )
    return sound, {
        day.ids[row]: np.where(wrong[row], kw[row], np.nan) for row in np.flatnonzero(wrong.any(1))
    }


def suspects(energy: Energy, owners: Sequence[Owner]) -> list[int]:
    """The rows that might have a spike."""
    least = np.array([owner.meter_max_kw or SPIKE_KW for owner in owners])
    return np.flatnonzero(_kw(energy).max(axis=1, initial=0) > least).tolist()


def _kw(energy: Energy) -> Floats:
    return np.maximum(energy.import_mwh, energy.export_mwh) / (MWH_PER_KWH * SLOT_HOURS)


def _spikes(kw: Floats, read: Flags, owner: Owner) -> Flags:
    if owner.meter_max_kw:
        return kw > owner.meter_max_kw
    parts = (owner, *owner.assets) if isinstance(owner, Member) else (owner,)
    rated_kw = sum(getattr(part, name, None) or 0.0 for part in parts for name in RATINGS)
    usual_kw = np.quantile(kw[read], USUAL_PART, method="lower") if read.sum() >= ENOUGH_SLOTS else MOST_KW
    return kw > min(max(SPIKE_KW, 2 * rated_kw, STANDS_OUT * float(usual_kw)), max(MOST_KW, 2 * rated_kw))
