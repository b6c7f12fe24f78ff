"""A standard profile stands in for a member of whom nothing is known yet."""

import numpy as np

from commonwatt.calendar import Day
from commonwatt.schema import Floats

# A home's demand by hour, relative: low at night, a small peak at breakfast and the large one at supper.
HOUSEHOLD = np.array([6, 5, 5, 5, 5, 6, 9, 12, 11, 10, 9, 10, 11, 10, 9, 9, 11, 14, 17, 18, 16, 14, 11, 8])


def household_kw(day: Day, kwh_per_day: float) -> Floats:
    profile: Floats = kwh_per_day * HOUSEHOLD[day.quarters // 4] / HOUSEHOLD.sum()
    return profile
