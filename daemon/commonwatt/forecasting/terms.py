"""A forecast is made of a profile of recent weeks, and of terms that may correct it.

Each is worked out for past days too, from what was known at their own gates, so that weights can be fitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from commonwatt.assets.equipment import Family
from commonwatt.calendar import QUARTERS, Day
from commonwatt.schema import Flags, Floats, Integers

HALF_LIFE_DAYS = 10
CLEAR_SKY_DAYS = 10
# A day of the wrong kind counts only where none of the right kind has a value.
TRACE = 1e-9
SUNDAY = 6

_QUARTER = np.arange(QUARTERS)


def _blur(width: float) -> Floats:
    apart = np.abs(_QUARTER[:, None] - _QUARTER)
    kernel = np.exp(-0.5 * (np.minimum(apart, QUARTERS - apart) / width) ** 2)
    blur: Floats = kernel / kernel.sum(axis=0)
    return blur


NARROW, WIDE = _blur(3), _blur(6)


@dataclass(frozen=True)
class AtTheGates:
    """This is the past as it looked at the gate before each of `targets`.

    Results are by target, row and quarter.
    """

    days: Sequence[Day]
    """One after the other, ending with the day to forecast."""
    kw: Floats
    """By day (all but the last), row and quarter-hour; NaN for a gap."""
    gate: int
    """How many quarter-hours of its eve are known when a day is forecast."""
    targets: Integers
    """Places in `days`, from 1."""

    @cached_property
    def age(self) -> Integers:
        """Return the age of each day, by target and day."""
        return self.targets[:, None] - np.arange(len(self.kw))

    @cached_property
    def _known(self) -> Floats:
        return (~np.isnan(self.kw)).astype(np.float64)

    @cached_property
    def _filled(self) -> Floats:
        return np.where(self._known, self.kw, 0.0)

    def mean(self, weights: Floats, power: int = 1) -> Floats:
        """Return the mean under weights by target and day, with NaN where nothing was known."""
        with np.errstate(invalid="ignore"):
            return self._sum(weights, self._filled**power) / self._sum(weights, self._known)

    def count(self) -> Floats:
        return self._sum(np.ones(self.age.shape), self._known)

    def latest(self, values: Floats, back: int = 0) -> Floats:
        """Return the 24 hours up to the gate, or `back` days earlier, of values by day, row and quarter."""
        day = self.targets[:, None] - 1 - back
        found = np.empty((len(self.targets), *values.shape[1:]))
        for part, days in ((np.s_[..., : self.gate], day), (np.s_[..., self.gate :], day - 1)):
            found[part] = values[part][days[:, 0].clip(0)]
            found[part][days[:, 0] < 0] = np.nan
        return found

    def _sum(self, weights: Floats, values: Floats) -> Floats:
        """Sum row by row, since one large product wakes the threads of BLAS, which are slow on busy cores."""
        total: Floats = ((weights * (self.age > 1)) @ values.swapaxes(0, 1)).swapaxes(0, 1)
        eve = self.targets - 1
        on_the_eve = weights[np.arange(len(eve)), eve]
        total[..., : self.gate] += on_the_eve[:, None, None] * values[eve, :, : self.gate]
        return total


def terms(past: AtTheGates, family: Family) -> tuple[Floats, dict[str, Floats]]:
    """Return the profile, NaN where nothing is known, and the terms by name, in kW and never NaN."""
    recent = 0.5 ** (past.age / HALF_LIFE_DAYS)
    if family == "load":
        profile, surprises, found = _by_calendar(past, recent)
    else:
        profile, found = past.mean(recent), {}
        surprises = [past.latest(past.kw, back) - profile for back in (0, 1)]
    known, usual = ~np.isnan(profile), _or_zero(profile)
    latest, earlier = map(_or_zero, surprises)
    size = np.abs(usual)

    # Weather and visitors stay a while: what was unusual before the gate tends to be so after it.
    hours, day = (latest @ _fading(past.gate, quarters) for quarters in (6, 60))
    usual_hours, usual_day = (size @ _fading(past.gate, quarters) for quarters in (6, 60))
    # A small surprise at dusk is not a large one at noon.
    usual_hours = usual_hours + 0.2 * size.mean(axis=2, keepdims=True)
    found["last_hours"] = size * _ratio(hours, usual_hours)
    found["everyone"] = size * _ratio(day.sum(axis=1, keepdims=True), usual_day.sum(axis=1, keepdims=True))
    if family == "solar":
        best = np.fmax.reduce([past.latest(past.kw, back) for back in range(CLEAR_SKY_DAYS)])
        return profile, found | {"clear_sky": _or_zero(best - profile), "last_day": latest}

    found["last_day"], found["day_before"] = latest @ WIDE, earlier @ WIDE
    found["overnight"] = day * np.exp(-_QUARTER / 24)
    found["smoother"] = _ratio(usual @ NARROW, known @ NARROW) - usual
    found["flatter"] = _ratio(usual.sum(axis=2, keepdims=True), known.sum(axis=2, keepdims=True)) - usual
    return profile, found


def _by_calendar(past: AtTheGates, recent: Floats) -> tuple[Floats, list[Floats], dict[str, Floats]]:
    """Return the profile for a target's type of day, the last two days against theirs, and calendar terms."""
    rests: Flags = np.array([day.type == "rest_day" for day in past.days])
    weekdays = np.array([SUNDAY if day.holiday else day.date.weekday() for day in past.days])
    every = past.mean(recent)
    work, rest = (
        past.mean(recent * np.where(rests[:-1] == kind, 1, TRACE)) - every for kind in (False, True)
    )

    # An office's weekend is beyond doubt, and a home's is mostly noise. Each is believed by 1 - 1 / F, with F
    # from an analysis of variance, as in James and Stein (1961).
    between = _or_zero(-work * rest).sum(axis=2, keepdims=True)
    within = _or_zero(past.mean(recent, power=2) - every**2).sum(axis=2, keepdims=True) - between
    freedom = (past.count().mean(axis=2, keepdims=True) - 2).clip(0)
    belief = _ratio(between * freedom - within, between * freedom).clip(0, 1)

    own_type = np.where(rests[past.targets, None, None], rest, work)
    surprises = []
    for back in (0, 1):
        rested = past.latest(np.repeat(rests[:-1, None, None], QUARTERS, axis=2).astype(np.float64), back)
        surprises.append(past.latest(past.kw, back) - every - belief * np.where(rested == 1, rest, work))

    # One earlier Tuesday says little about the next, so the other workdays keep a part.
    alike = np.where(rests[past.targets, None] == rests[:-1], 1, TRACE) * np.sqrt(recent)
    weekday = past.mean(alike * np.where(weekdays[past.targets, None] == weekdays[:-1], 1, 0.02))
    found = {"day_type": _or_zero((1 - belief) * own_type), "weekday": _or_zero(weekday - past.mean(alike))}
    return every + belief * own_type, surprises, found


def _fading(gate: int, half_life_quarters: float) -> Floats:
    """Return a column of weights for the 24 hours up to the gate, greatest for the newest."""
    weights = 0.5 ** ((gate - 1 - _QUARTER) % QUARTERS / half_life_quarters)
    column: Floats = weights[:, None] / weights.sum()
    return column


def _ratio(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 1e-9, below, np.inf)


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)
