"""The rest of a day's forecast, moved by what the meters have just shown."""

import numpy as np

from commonwatt.assets.settings import Renewable
from commonwatt.forecasting.left_alone import is_curtailed
from commonwatt.forecasting.outlook import Outlook
from commonwatt.schema import Floats

# The latest error of a forecast is expected to last, fading by this factor in each slot.
FADING = 0.85
# An error metered more than an hour ago says little about the slot under way.
RECENT_SLOTS = 4


def corrected(forecast: Floats, metered: Floats, now: int) -> Floats:
    """Slots are on the last axis."""
    kw = np.array(forecast, np.float64)
    error, age = latest_error(forecast, metered, now)
    kw[..., now:] += error * FADING**age * FADING ** np.arange(kw.shape[-1] - now)
    return kw


def latest_error(forecast: Floats, metered: Floats, now: int) -> tuple[Floats, Floats]:
    """In the last recent slot that was metered, and else zero; and how many slots have passed since."""
    error, age = np.zeros((2, *forecast.shape[:-1], 1))
    for slot in range(max(now - RECENT_SLOTS, 0), now):
        off = metered[..., slot, None] - forecast[..., slot, None]
        error, age = np.where(np.isnan(off), error, off), np.where(np.isnan(off), age, now - 1 - slot)
    return error, age


def available_kw(outlook: Outlook, plant: Renewable) -> Floats:
    facts, forecast = outlook.facts, outlook.forecast_kw[plant.id].clip(0)
    # A curtailed plant does not show what there was.
    made = np.where(is_curtailed(facts, plant), np.nan, -facts.energy.kw(plant.id))
    most = np.maximum(plant.peak_kw or np.inf, forecast)
    if plant.kind == "pv":
        # The last sun of the evening does not carry into the night. But a forecast of no sun that the meter
        # has just refuted does not hide what the panels make in the slot under way.
        is_dark, now = forecast == 0, outlook.elapsed
        if (
            plant.id in facts.received_kw
            and latest_error(forecast, np.where(is_dark, made, np.nan), now)[0] > 0
        ):
            is_dark[now : now + 1] = False
        most[is_dark] = 0
    return corrected(forecast, made, outlook.elapsed).clip(0, most)
