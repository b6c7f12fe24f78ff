"""Equal assets are treated equally. A solver gives all the work to one of two; their mean costs the same."""

import numpy as np

from commonwatt.assets.model import ROUNDING_KW
from commonwatt.optimisation.schedule.appraisal import Schedule
from commonwatt.schema import Flags, Floats

ROUNDING_MONEY = 1e-9


def evened(schedule: Schedule) -> Schedule:
    """Even out the work. Members with a limit or with fees take part only if that worsens neither."""
    day = schedule.portfolio
    if not day.netting:  # Nobody can take over another's work.
        return schedule
    everyone = _evened(schedule, np.ones(len(day.asset_ids), np.bool_))
    keeps_limits = (_excess_kw(everyone) <= _excess_kw(schedule) + ROUNDING_KW).all()
    if keeps_limits and everyone.member_fees <= schedule.member_fees + ROUNDING_MONEY:
        return everyone
    return _evened(schedule, ~day.limited[day.owner])


def _excess_kw(schedule: Schedule) -> Floats:
    day, net = schedule.portfolio, schedule.net_kw
    excess: Floats = np.maximum(net - day.import_limit_kw, -net - day.export_limit_kw).clip(0)
    return excess


def _evened(schedule: Schedule, takes_part: Flags) -> Schedule:
    day, power = schedule.portfolio, schedule.power_kw
    for block in day.blocks:
        rows = takes_part[block.asset]
        power = power + day.by_asset(
            block.evening_kw(schedule.moved_kw[block.asset], rows), block.asset[rows]
        )
    return Schedule(day, power)
