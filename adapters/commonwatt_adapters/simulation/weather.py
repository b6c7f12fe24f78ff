"""Sun and wind are simulated as fractions of rated power. The same day always has the same weather."""

from typing import NamedTuple

import numpy as np

from commonwatt.calendar import SLOT_HOURS, Day
from commonwatt.schema import Floats

SUNRISE, SUNSET = 6.0, 20.0
CLEAR_NOON = 0.85


class Weather(NamedTuple):
    pv: Floats
    wind: Floats


def drifting(random: np.random.Generator, slots: int, hours: float) -> Floats:
    """Return noise with a standard deviation of one, which takes about `hours` to forget itself."""
    kept = np.exp(-SLOT_HOURS / hours)
    shocks = random.normal(0, np.sqrt(1 - kept**2), slots)
    shocks[0] = random.normal()
    return np.convolve(shocks, kept ** np.arange(slots))[:slots]


def weather_on(day: Day) -> tuple[Weather, Weather]:
    """Return what comes, and what was forecast. The forecast knows the fronts, but no cloud and no gust."""
    random = np.random.default_rng(day.date.toordinal())
    hour = (day.quarters + 0.5) * SLOT_HOURS
    clear = CLEAR_NOON * np.sin(np.pi * ((hour - SUNRISE) / (SUNSET - SUNRISE)).clip(0, 1)) ** 2
    brightness = random.uniform(0.45, 1.0) + 0.12 * drifting(random, day.slots, 6)
    breeze = random.uniform(0.1, 0.5) + 0.2 * drifting(random, day.slots, 8)
    clouds, gusts = 0.12 * drifting(random, day.slots, 1), 0.05 * drifting(random, day.slots, 1)
    return (
        Weather((clear * (brightness + clouds).clip(0.1, 1)).round(4), (breeze + gusts).clip(0, 1)),
        Weather((clear * brightness.clip(0.1, 1)).round(4), breeze.clip(0, 1)),
    )
