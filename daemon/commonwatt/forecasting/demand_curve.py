"""The members' demand curve is learned by exponential smoothing: Hui et al. (2022), eq. 22 and 23.

The curve is held as an elasticity: the fraction by which demand moves for a fraction of the price. A slope in
price per kW would go stale whenever a member joined or left, or a meter fell silent.

Eq. 22 is printed upside down: eq. 11 and 23 need price per load. Smoothing each day's ratio, as eq. 23 does,
is unsteady either way up, as a day with a small coupon gives a wild one. So the default smooths the moments.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from datetime import date
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import AfterValidator, model_validator

from commonwatt.calendar import QUARTERS, SEASONS, Day, DayType
from commonwatt.schema import Floats, Fraction, Frozen, InvalidSetting, Number

DAY_TYPES: tuple[DayType, ...] = get_args(DayType)
SHAPE = (len(DAY_TYPES), len(SEASONS), QUARTERS)

# A change of price smaller than this fraction says too little to divide by.
LEAST_CHANGE = 0.01
# A day with a change of price this large pushes out older days at the full rate; a quieter one in proportion.
TELLING_CHANGE = 0.2
# A household's whims last about two hours, so this many neighbouring quarter-hours are one piece of evidence.
WINDOW = 9
# How far the elasticity is expected to lie from the starting guess, and one part of it from the whole.
GUESS_SPREAD, LOCAL_SPREAD = 0.2, 0.03


def _negative(value: float) -> float:
    if value >= 0:
        raise ValueError(f"is {value:g}; it must be negative, as demand falls with price")
    return value


NegativeElasticity = Annotated[Number, AfterValidator(_negative)]


class Learning(Frozen):
    """These keys say how the demand curve is learned when a month closes."""

    smoothing: Fraction = 0.1
    """The weight of each new day against all before it, β in the paper. At 0 nothing is learned."""
    method: Literal["moments", "ratio"] = "moments"
    """`moments` smooths the evidence and then divides. `ratio` smooths each day's slope, and is unsteady."""
    min_elasticity: NegativeElasticity = -1.5
    """The strongest response that is believed. It bounds how flat the slope may be."""
    max_elasticity: NegativeElasticity = -0.05
    """The weakest response that is believed. It bounds how steep the slope may be."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_elasticity > self.max_elasticity:
            cause = f"is {self.min_elasticity:g}, above max_elasticity ({self.max_elasticity:g})"
            raise InvalidSetting(cause, "min_elasticity")
        return self


@dataclass(frozen=True)
class Observation:
    """An observation compares one day with others. Each array has a value for each slot."""

    day: Day
    price_change: Floats
    """As a fraction of the retail price."""
    load_change: Floats
    """As a fraction of the baseline."""
    weight: Floats
    """About 1 for an average slot with every meter heard, and 0 for a slot that says nothing."""


def _nothing() -> Floats:
    return np.zeros(SHAPE)


@dataclass(frozen=True)
class Evidence:
    """Evidence is what the days up to `through` have shown.

    Arrays are by day type, season and local quarter-hour.
    """

    through: date = date.min
    cross: Floats = field(default_factory=_nothing)
    """Smoothed change of price x change of load."""
    square: Floats = field(default_factory=_nothing)
    """Smoothed change of price, squared."""
    ratio: Floats = field(default_factory=_nothing)
    """Smoothed change of price / change of load; zero until there is one."""
    noise: float = 0.0
    """Smoothed square of the change of load that the curve did not explain."""

    def dump(self) -> dict[str, Any]:
        values = {item.name: np.asarray(getattr(self, item.name)).tolist() for item in fields(self)}
        return values | {"through": self.through.isoformat()}

    @classmethod
    def load(cls, state: dict[str, Any]) -> Self:
        cross, square, ratio = (np.array(state[name]) for name in ("cross", "square", "ratio"))
        return cls(date.fromisoformat(state["through"]), cross, square, ratio, state["noise"])


def class_of(day: Day) -> tuple[int, int]:
    return DAY_TYPES.index(day.type), SEASONS.index(day.season)


def slope(elasticity: Floats, price: Floats, baseline_kw: Floats) -> Floats:
    """Price per kW. With no baseline there is no demand to move, and any finite slope will do."""
    return price / (elasticity * np.maximum(baseline_kw, 1e-3))


def elasticities(evidence: Evidence, guess: float, learning: Learning) -> Floats:
    """Return the elasticity for every class of day and quarter-hour, also those that were never seen."""
    found = (
        _from_moments(evidence, guess, learning)
        if learning.method == "moments"
        else _from_ratio(evidence, guess)
    )
    return found.clip(learning.min_elasticity, learning.max_elasticity)


def absorb(evidence: Evidence, seen: Observation, guess: float, learning: Learning) -> Evidence:
    """Add one day. A day that is not later than the last one changes nothing."""
    if seen.day.date <= evidence.through:
        return evidence
    telling = (seen.weight > 0) & (np.abs(seen.price_change) >= LEAST_CHANGE)
    if not telling.any():
        return replace(evidence, through=seen.day.date)

    beta, kind, quarters = learning.smoothing, class_of(seen.day), seen.day.quarters[telling]
    price, load, weight = seen.price_change[telling], seen.load_change[telling], seen.weight[telling]
    believed = elasticities(evidence, guess, learning)[kind]

    def by_quarter(values: Floats) -> Floats:
        """Return values by quarter-hour. The hour that an autumn day has twice gets its mean."""
        counts = np.bincount(quarters, minlength=QUARTERS)
        return np.bincount(quarters, values, QUARTERS) / np.maximum(counts, 1)

    new_cross, new_square = by_quarter(weight * price * load), by_quarter(weight * price**2)
    kept = 1 - beta * np.minimum(new_square / TELLING_CHANGE**2, 1)
    cross, square, ratio = evidence.cross.copy(), evidence.square.copy(), evidence.ratio.copy()
    cross[kind] = kept * cross[kind] + beta * new_cross
    square[kind] = kept * square[kind] + beta * new_square

    moved = new_cross != 0
    before = np.where(ratio[kind] == 0, 1 / believed, ratio[kind])[moved]
    after = before + beta * (new_square[moved] / new_cross[moved] - before)
    ratio[kind][moved] = after.clip(1 / learning.max_elasticity, 1 / learning.min_elasticity)

    miss = float(np.mean(weight * (load - believed[quarters] * price) ** 2))
    noise = evidence.noise + beta * (miss - evidence.noise) if evidence.noise else miss
    return Evidence(seen.day.date, cross, square, ratio, noise)


def _from_moments(evidence: Evidence, guess: float, learning: Learning) -> Floats:
    """Estimate cross / square from ever narrower pools. Each is believed as far as it exceeds the noise.

    So a city learns each quarter-hour by itself, a street learns little more than one number, and a class of
    day with no evidence has what the other classes show at that time of day.
    """
    pools: list[tuple[Callable[[Floats], Floats], float]] = [
        (lambda moment: moment.sum(keepdims=True) / WINDOW, GUESS_SPREAD),
        (lambda moment: _nearby(moment.sum(axis=(0, 1), keepdims=True)), LOCAL_SPREAD),
        (lambda moment: moment.sum(axis=2, keepdims=True) / WINDOW, LOCAL_SPREAD),
        (_nearby, LOCAL_SPREAD),
        (lambda moment: moment, LOCAL_SPREAD),
    ]
    # Smoothing leaves this share of the variance of a single day.
    variance = evidence.noise * learning.smoothing / (2 - learning.smoothing)
    estimate = np.full(SHAPE, guess)
    for pooled, spread in pools:
        doubt = max(variance / spread**2, 1e-12)
        estimate += pooled(evidence.cross - estimate * evidence.square) / (pooled(evidence.square) + doubt)
    return estimate


def _nearby(moment: Floats) -> Floats:
    shifts = range(-(WINDOW // 2), WINDOW // 2 + 1)
    mean: Floats = np.mean([np.roll(moment, shift, axis=2) for shift in shifts], axis=0)
    return mean


def _from_ratio(evidence: Evidence, guess: float) -> Floats:
    """A class of day with no ratio yet takes the mean of the others at that time of day."""
    known = evidence.ratio != 0
    count = known.sum(axis=(0, 1))
    others = np.where(count > 0, evidence.ratio.sum(axis=(0, 1)) / np.maximum(count, 1), 1 / guess)
    return 1 / np.where(known, evidence.ratio, others)
