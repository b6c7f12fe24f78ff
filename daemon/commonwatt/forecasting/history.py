"""The weeks before a day as arrays to forecast from. This is the one place that enforces the gate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from commonwatt.community.assets import Renewable, ShiftableLoad
from commonwatt.community.calendar import QUARTERS, SLOT_SECONDS, Day
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.forecasting.left_alone import left_alone_kw
from commonwatt.forecasting.shaping import shaped
from commonwatt.forecasting.terms import Family
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.schema import Floats, Integers

# A time of day that was measured this often needs no help from readings without a shape.
ENOUGH_DAYS = 3


@dataclass(frozen=True)
class History:
    """Of one family. `days`, `kw` and `gate` are as in `Hindsight`."""

    family: Family
    names: list[str]
    days: list[Day]
    kw: Floats
    gate: int

    def on_slots(self, by_quarter: Floats) -> dict[str, Floats]:
        day = self.days[-1]
        return dict(zip(self.names, by_quarter[:, _quarters(day, day, self.family)], strict=True))


def families(community: Community) -> dict[Family, list[str]]:
    """All that is forecast, in order of id, so that no result depends on the order of the configuration."""
    found: dict[Family, list[str]] = {"load": [], "solar": [], "wind": []}
    for name, owner in sorted(community.by_id.items()):
        if isinstance(owner, Member | ShiftableLoad):
            found["load"].append(name)
        elif isinstance(owner, Renewable):
            found["solar" if owner.kind == "pv" else "wind"].append(name)
    return {family: names for family, names in found.items() if names}


def histories(facts: Facts, earlier: Sequence[Facts], now: float) -> list[History]:
    """From the slots before the day of `facts` that had ended by `now`. A day not in `earlier` is a gap."""
    day, calendar = facts.day, facts.community.calendar
    eve = calendar.after(day, -1)
    earlier = [each for each in earlier if each.day.date < day.date and each.day.start < now]
    days = calendar.days(min((each.day.date for each in earlier), default=eve.date), day.date)
    named = families(facts.community)
    kw = {family: np.full((len(days) - 1, len(names), QUARTERS), np.nan) for family, names in named.items()}
    coarse = {family: np.zeros(values.shape, np.bool_) for family, values in kw.items()}
    for each in earlier:
        place, over = (each.day.date - days[0].date).days, min(each.day.slot(now), each.day.slots)
        alone = left_alone_kw(shaped(_until(each, over)))
        for family, names in named.items():
            quarters = _quarters(each.day, day, family)[:over]
            kw[family][place][:, quarters] = np.array([alone[name] for name in names])[:, :over]
            if (each.energy.quality == Quality.SPREAD).any():
                coarse[family][place][:, quarters] = each.energy.of(names).quality[:, :over] == Quality.SPREAD
    for family, values in kw.items():
        measured = (~np.isnan(values) & ~coarse[family]).sum(axis=0)
        values[coarse[family] & (measured >= ENOUGH_DAYS)] = np.nan
    gate = QUARTERS if now >= eve.end else int(eve.quarters[max(eve.slot(now), 0)])
    return [History(family, names, days, kw[family], gate) for family, names in named.items()]


def _until(facts: Facts, over: int) -> Facts:
    if over == facts.day.slots:
        return facts
    quality = facts.energy.quality.copy()
    quality[:, over:] = Quality.MISSING
    return replace(facts, energy=replace(facts.energy, quality=quality))


def _quarters(day: Day, target: Day, family: Family) -> Integers:
    """People follow the wall clock. The sun ignores a clock change, so it is read on the target's clock."""
    if family == "load":
        return day.quarters
    return ((day.start - target.end) // SLOT_SECONDS + np.arange(day.slots)) % QUARTERS
