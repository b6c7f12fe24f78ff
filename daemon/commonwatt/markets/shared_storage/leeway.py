"""Leeway is how far an asset can be moved in the slot under way, given its charge and the plan."""

from typing import NamedTuple

import numpy as np

from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Floats

# A store may stray from its plan as far as this part of its power can bring it back in time.
CATCHING_UP = 0.5


class Leeway(NamedTuple):
    """Power is counted from what each asset does unsteered.

    A range has a row for its low end and one for its high.
    """

    wanted: Floats
    due: Floats
    """The range that still leads to the charge that is due."""
    able: Floats


def leeway(day: Portfolio, planned_kw: Floats) -> Leeway:
    now, loads, panels = day.elapsed, day.loads, day.panels
    wanted, able = planned_kw[:, now].copy(), np.zeros((2, len(planned_kw)))
    able[1, panels.asset] = panels.up_kw[:, now]
    able[:, loads.asset] = -loads.down_kw[:, now], loads.up_kw[:, now]
    # What a limit has put off, or a missed slot has not shifted, is made up over the rest of the day.
    behind_kw = loads.owed_kwh / day.hours - planned_kw[loads.asset, now:].sum(axis=1)
    wanted[loads.asset] += behind_kw / (day.slots - now)
    due, plugged = able.copy(), day.stores.plugged[:, now]
    assets, stores = day.stores.asset[plugged], _of_stores(day, planned_kw[day.stores.asset])
    wanted[assets], due[:, assets] = stores.wanted[plugged], stores.due[:, plugged]
    able[:, assets] = stores.able[:, plugged]
    return Leeway(wanted.clip(*due), due, able)


def _of_stores(day: Portfolio, planned_kw: Floats) -> Leeway:
    now, stores = day.elapsed, day.stores
    planned_kw = planned_kw.clip(-stores.down_kw, stores.up_kw)
    later = np.arange(day.slots) > now

    def gained_kwh(kw: Floats) -> Floats:
        return stores.level_kwh(kw)[:, -1:] - stores.start_kwh

    def power_kw(kwh: Floats) -> Floats:
        """Return the power that gains so much in this slot, within the store's rating."""
        kw = kwh / day.hours * np.where(kwh > 0, 1 / stores.charge_efficiency, stores.discharge_efficiency)
        return kw[:, 0].clip(-stores.down_kw[:, now], stores.up_kw[:, now])

    lowest, highest = (power_kw(kwh - stores.start_kwh) for kwh in (stores.min_kwh, stores.max_kwh))
    lacking = stores.target_kwh.clip(stores.min_kwh, stores.max_kwh) - stores.start_kwh
    least = power_kw(lacking - gained_kwh(np.maximum(planned_kw, CATCHING_UP * stores.up_kw) * later))
    most = power_kw(lacking - gained_kwh(np.minimum(planned_kw, -CATCHING_UP * stores.down_kw) * later))
    most = np.where(stores.is_exact, most, highest)

    # A car that came emptier, or leaves sooner, than was planned makes that up evenly over its stay.
    behind = (lacking - gained_kwh(planned_kw)).clip(0) / stores.plugged.sum(axis=1, keepdims=True).clip(1)
    wanted = planned_kw[:, now] + ~stores.is_exact * power_kw(behind)
    able = np.array([np.minimum(lowest, 0), np.maximum(highest, 0)])
    return Leeway(wanted, np.clip([least, most], lowest, highest), able)
