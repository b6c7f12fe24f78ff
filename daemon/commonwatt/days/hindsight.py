"""This module gives a recorded day as meters would show it, had a plan been obeyed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from commonwatt.assets.state import Orders
from commonwatt.calendar import SLOT_HOURS
from commonwatt.metering.energy import MWH_PER_KWH, Energy, Quality
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.schedule.appraisal import Schedule
from commonwatt.optimisation.schedule.case import CommunityCase
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Floats

ByAsset = Mapping[str, Floats]


def schedule_of(case: CommunityCase, plan: ByAsset) -> Schedule:
    day = Portfolio.of(case)
    return Schedule(day, np.array([plan[name] for name in day.asset_ids]).reshape(-1, day.slots))


def obeyed(recorded: Facts, case: CommunityCase, plan: ByAsset, reference: ByAsset) -> Facts:
    """Return the day with every asset metered and obedient. `reference` is the plan without a programme."""
    schedule = schedule_of(case, plan)
    day = schedule.portfolio
    kw = dict(zip(day.member_ids, schedule.net_kw, strict=True)) | dict(plan)
    rows = np.array([kw.get(name, np.zeros(day.slots)) for name in recorded.energy.ids])
    mwh = np.rint(rows * SLOT_HOURS * MWH_PER_KWH).astype(np.int64)
    measured = np.full(mwh.shape, Quality.MEASURED, np.uint8)
    orders = {
        name: Orders(plan[name], idle_kw, reference[name])
        for name, idle_kw in zip(day.asset_ids, day.idle_kw, strict=True)
    }
    return replace(
        recorded, energy=Energy(recorded.energy.ids, mwh.clip(0), (-mwh).clip(0), measured), orders=orders
    )
