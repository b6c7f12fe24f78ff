"""Scores say how far a day's forecasts were from what happened, in sums that add up over days."""

from collections.abc import Iterable, Mapping
from typing import Literal, Self, TypeAlias

import numpy as np

from commonwatt.by_id import stacked
from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.members import Member
from commonwatt.forecasting.history import families
from commonwatt.forecasting.left_alone import left_alone_kw
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.schema import Flags, Floats, Frozen

# An external forecast may cover only some slots. `own_alongside` is ours on just those, to compare it with.
Source: TypeAlias = Literal["own", "average", "external", "own_alongside"]


class Score(Frozen):
    slots: int = 0
    actual_kwh: float = 0.0
    """Energy that is fed in counts like energy that is drawn, so that the two do not cancel."""
    error_kwh: float = 0.0
    """Too much and too little both count."""
    bias_kwh: float = 0.0
    """Positive if the forecast was too high."""

    @property
    def relative_error(self) -> float | None:
        """Return the mean absolute error over the mean absolute power."""
        return self.error_kwh / self.actual_kwh if self.actual_kwh else None

    @classmethod
    def total(cls, scores: Iterable[Self]) -> Self:
        scores = list(scores)
        return cls(**{name: sum(getattr(score, name) for score in scores) for name in cls.model_fields})


Scores: TypeAlias = dict[str, dict[Source, Score]]


def score_day(facts: Facts, forecasts: Mapping[Source, Mapping[str, Floats]]) -> tuple[Scores, Scores]:
    """Score forecasts by id, and by family for the sum of its ids.

    A forecast is NaN in a slot for which it was not made.
    """
    actual, slots = _measured_kw(facts), facts.day.slots
    by_id: Scores = {}
    summed: Scores = {}
    for family, names in families(facts.community, facts.day.date).items():
        happened = stacked(actual, names, slots)
        said = {source: stacked(kw, names, slots) for source, kw in forecasts.items()}
        said["own_alongside"] = np.where(np.isnan(said["external"]), np.nan, said["own"])
        for source, kw in said.items():
            both = ~np.isnan(kw - happened)
            real, missed = np.where(both, happened, 0.0), np.where(both, kw - happened, 0.0)
            for row in np.flatnonzero(both.any(axis=1)):
                by_id.setdefault(names[row], {})[source] = _score(both[row], real[row], missed[row])
            if both.any():
                whole = _score(np.logical_or.reduce(both), real.sum(axis=0), missed.sum(axis=0))
                summed.setdefault(family, {})[source] = whole
    return by_id, summed


def added_up(days: Iterable[Scores]) -> Scores:
    parts: dict[str, dict[Source, list[Score]]] = {}
    for scores in days:
        for name, by_source in scores.items():
            for source, score in by_source.items():
                parts.setdefault(name, {}).setdefault(source, []).append(score)
    return {
        name: {source: Score.total(some) for source, some in each.items()} for name, each in parts.items()
    }


def _score(counted: Flags, actual_kw: Floats, missed_kw: Floats) -> Score:
    actual, error, bias = (
        round(SLOT_HOURS * float(kw.sum()), 6) for kw in (np.abs(actual_kw), np.abs(missed_kw), missed_kw)
    )
    return Score(slots=int(counted.sum()), actual_kwh=actual, error_kwh=error, bias_kwh=bias)


def _measured_kw(facts: Facts) -> dict[str, Floats]:
    """Return what would have happened with no set-points, and NaN where that would be a guess."""
    quality = dict(zip(facts.energy.ids, facts.energy.quality, strict=True))
    assets = (asset for member in facts.members for asset in member.assets)
    alone, found = left_alone_kw(facts), {}
    for owner in (*facts.members, *assets, *facts.supply):
        measured = quality[owner.id] == Quality.MEASURED
        if not isinstance(owner, Member) and owner.is_forecast:
            measured &= ~facts.state_of(owner).is_masked()
        for asset in owner.assets if isinstance(owner, Member) else ():
            if asset.meter or quality[asset.id].any():  # Or a member with unmetered assets would never count.
                measured &= quality[asset.id] == Quality.MEASURED
        if owner.id in alone:
            found[owner.id] = np.where(measured, alone[owner.id], np.nan)
    return found
