"""This scratch component shows that a charge which does not add up over days needs nothing but its folder."""

from typing import Literal

import numpy as np

from commonwatt.calendar import SLOT_HOURS
from commonwatt.schema import NonNegative
from commonwatt.tariffs.component import Charge, Component
from commonwatt.tariffs.plan_costs import WorstSlotCost


class MonthlyPeak(Component):
    """The month's highest quarter-hour is paid by those who drew in it."""

    kind: Literal["monthly_peak"] = "monthly_peak"
    per_kw: NonNegative

    in_words = "a charge on the month's highest power"

    def measure(self, usage):
        slot = usage.grid_kwh.argmax()
        drawn = usage.members.net_kwh[:, slot].clip(0)
        return {"kw": max(usage.grid_kwh[slot], 0) / SLOT_HOURS * drawn / (drawn.sum() or 1)}

    def plan_costs(self, day, so_far):
        reached = max((each.measured["kw"].sum() for each in so_far if each.measured), default=0.0)
        return [WorstSlotCost("import", self.per_kw, np.ones(day.slots, np.bool_), reached)]

    @classmethod
    def bill(cls, days, month):
        if not (measured := [day for day in days if day.measured]):
            return None
        worst = max(measured, key=lambda day: day.measured["kw"].sum())
        return Charge(worst.terms.per_kw * worst.measured["kw"], worst.measured, is_one_cost=True)

    @classmethod
    def explain(cls, figures, currency):
        return f"Your part of the month's peak was {figures['kw']:g} kW."
