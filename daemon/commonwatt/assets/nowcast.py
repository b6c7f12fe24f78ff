"""A nowcast is the rest of a day's forecast, moved by what the meters have just shown."""

import numpy as np

from commonwatt.schema import Floats

# The latest error of a forecast is expected to last, fading by this factor in each slot.
FADING = 0.85
# An error metered more than an hour ago says little about the slot under way.
RECENT_SLOTS = 4


def corrected(forecast: Floats, metered: Floats, now: int) -> Floats:
    """Return the forecast with its latest error added from slot `now` on. Slots are on the last axis."""
    kw = np.array(forecast, np.float64)
    error, age = latest_error(forecast, metered, now)
    kw[..., now:] += error * FADING**age * FADING ** np.arange(kw.shape[-1] - now)
    return kw


def latest_error(forecast: Floats, metered: Floats, now: int) -> tuple[Floats, Floats]:
    """Return the error in the last recent slot that was metered, or zero, and the number of slots since."""
    error, age = np.zeros((2, *forecast.shape[:-1], 1))
    if now and not np.isnan(off := metered[..., now - 1, None] - forecast[..., now - 1, None]).any():
        return off, age
    for slot in range(max(now - RECENT_SLOTS, 0), now):
        off = metered[..., slot, None] - forecast[..., slot, None]
        error, age = np.where(np.isnan(off), error, off), np.where(np.isnan(off), age, now - 1 - slot)
    return error, age
