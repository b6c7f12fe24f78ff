"""Rough profiles for a member or a plant of which nothing is known yet."""

import numpy as np

from commonwatt.assets.settings import Renewable
from commonwatt.calendar import SLOT_HOURS, Day
from commonwatt.schema import Floats

# A home's demand by hour, relative: low at night, a small peak at breakfast and the large one at supper.
HOUSEHOLD = np.array([6, 5, 5, 5, 5, 6, 9, 12, 11, 10, 9, 10, 11, 10, 9, 9, 11, 14, 17, 18, 16, 14, 11, 8])
SOLAR_NOON_FRACTION = 0.55
WIND_FRACTION = 0.25


def household_kw(day: Day, kwh_per_day: float) -> Floats:
    profile: Floats = kwh_per_day * HOUSEHOLD[day.quarters // 4] / HOUSEHOLD.sum()
    return profile


def renewable_kw(day: Day, plant: Renewable) -> Floats:
    """A day of middling weather, with twelve hours of sun."""
    if plant.kind == "wind":
        return np.full(day.slots, WIND_FRACTION * plant.peak_kw)
    return SOLAR_NOON_FRACTION * plant.peak_kw * daylight(day)


def daylight(day: Day) -> Floats:
    """1 at noon, and 0 from 18:00 to 06:00."""
    height: Floats = np.sin(np.pi * ((day.quarters + 0.5) * SLOT_HOURS - 6) / 12).clip(0)
    return height
