"""The rest of a day's forecast, moved by what the meters have just shown."""

import numpy as np

from commonwatt.community.assets import Renewable
from commonwatt.forecasting.left_alone import is_curtailed
from commonwatt.forecasting.outlook import Outlook
from commonwatt.schema import Floats

# The latest error of a forecast is expected to last, fading by this factor in each slot.
FADING = 0.85
# An error metered more than an hour ago says little about the slot under way.
RECENT_SLOTS = 4


def corrected(forecast: Floats, metered: Floats, now: int) -> Floats:
    kw = np.array(forecast, np.float64)
    for slot in range(now - 1, max(now - RECENT_SLOTS, 0) - 1, -1):
        if not np.isnan(metered[slot]):
            slots_later = np.arange(now, len(kw)) - slot - 1
            kw[now:] += (metered[slot] - forecast[slot]) * FADING**slots_later
            break
    return kw


def available_kw(outlook: Outlook, plant: Renewable) -> Floats:
    facts, forecast = outlook.facts, outlook.forecast_kw[plant.id].clip(0)
    # A curtailed plant does not show what there was.
    made = np.where(is_curtailed(facts, plant), np.nan, -facts.energy.kw(plant.id))
    most = np.maximum(plant.peak_kw or np.inf, forecast)
    if plant.kind == "pv":
        most[forecast == 0] = 0  # The last sun of the evening does not carry into the night.
    return corrected(forecast, made, outlook.elapsed).clip(0, most)
