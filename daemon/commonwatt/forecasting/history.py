"""The weeks before a day become arrays to forecast from. This is the one place that enforces the gate."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from commonwatt.assets.equipment import Family
from commonwatt.calendar import QUARTERS, SLOT_SECONDS, Day
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.forecasting.left_alone import left_alone_kw
from commonwatt.forecasting.shaping import shaped
from commonwatt.metering.energy import Quality
from commonwatt.metering.facts import Facts
from commonwatt.schema import Floats, Integers

# A time of day that was measured this often needs no help from readings without a shape.
ENOUGH_DAYS = 3
# Beyond this many meters, seven digits are kept of each power, which halves the memory.
FULL_PRECISION_UP_TO = 10_000


@dataclass(frozen=True)
class History:
    """This is the history of one family. `days`, `kw` and `gate` are as in `AtTheGates`."""

    family: Family
    names: list[str]
    days: list[Day]
    kw: Floats
    gate: int

    def on_slots(self, by_quarter: Floats) -> dict[str, Floats]:
        day = self.days[-1]
        return dict(zip(self.names, by_quarter[:, _quarters(day, day, self.family)], strict=True))


def families(community: Community, day: date | None = None) -> dict[Family, list[str]]:
    """Return all that is forecast on a day, or on any. It is sorted, so that the listed order is moot."""
    found: dict[Family, list[str]] = {"load": [], "solar": [], "wind": []}
    for name, owner in sorted(community.by_id.items()):
        if isinstance(owner, Member):
            found["load"].append(name)
        elif owner.family and (day is None or owner.holds_on(day)):
            found[owner.family].append(name)
    return {family: names for family, names in found.items() if names}


def histories(facts: Facts, earlier: Iterable[Facts], now: float, first: date) -> list[History]:
    """Gather the slots since `first`, and before the day of `facts`, that had ended by `now`.

    A day that is not in `earlier` is a gap. None of them is kept, so they may come one at a time.
    """
    day, calendar = facts.day, facts.community.calendar
    eve = calendar.after(day, -1)
    days, named = calendar.days(min(first, eve.date), day.date), families(facts.community, day.date)
    precision = np.float32 if len(facts.community.by_id) > FULL_PRECISION_UP_TO else np.float64
    kw: dict[Family, Floats] = {
        family: np.full((len(days) - 1, len(names), QUARTERS), np.nan, precision)
        for family, names in named.items()
    }
    coarse = {family: np.zeros(values.shape, np.bool_) for family, values in kw.items()}
    for each in (each for each in earlier if first <= each.day.date < day.date and each.day.start < now):
        place, over = (each.day.date - days[0].date).days, min(each.day.slot(now), each.day.slots)
        alone, unknown = left_alone_kw(shaped(_until(each, over))), np.full(each.day.slots, np.nan)
        for family, names in named.items():
            quarters = _quarters(each.day, day, family)[:over]
            kw[family][place][:, quarters] = np.array([alone.get(name, unknown) for name in names])[:, :over]
            if (each.energy.quality == Quality.SPREAD).any():
                coarse[family][place][:, quarters] = each.energy.of(names).quality[:, :over] == Quality.SPREAD
    for family, values in kw.items():
        if coarse[family].any():
            by_day = list(zip(values, coarse[family], strict=True))
            measured = sum(~np.isnan(one) & ~is_coarse for one, is_coarse in by_day)
            for one, is_coarse in by_day:
                one[is_coarse & (measured >= ENOUGH_DAYS)] = np.nan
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
