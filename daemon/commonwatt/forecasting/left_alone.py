"""What each member and asset would have done with no set-points: the history that forecasts rest on.

Meters show what was steered. Averaging that would forecast yesterday's orders as tomorrow's demand.
"""

import numpy as np

from commonwatt.community.assets import Equipment, Renewable, ShiftableLoad
from commonwatt.forecasting.standard import renewable_kw
from commonwatt.metering.facts import Facts
from commonwatt.schema import Flags, Floats


def first_known(*choices: Floats | float | None) -> Floats:
    """In each slot, the first of the choices that is not NaN."""
    known = np.asarray(np.nan)
    for choice in choices:
        known = known if choice is None else np.where(np.isnan(known), choice, known)
    return known


def left_alone_kw(facts: Facts) -> dict[str, Floats]:
    """With the meanings of `Outlook.forecast_kw`, and NaN where nothing is known."""
    alone = {}
    for name, owner in facts.community.by_id.items():
        if isinstance(owner, Renewable):
            alone[name] = first_known(_available_kw(facts, owner), facts.received_kw.get(name))
        elif isinstance(owner, ShiftableLoad):
            unshifted = facts.energy.kw(name) - _ordered_change_kw(facts, owner)
            alone[name] = first_known(unshifted.clip(0), facts.received_kw.get(name))
    for member in facts.community.members:
        alone[member.id] = facts.energy.kw(member.id) - sum(_drawn_kw(facts, a) for a in member.assets)
    return alone


def is_curtailed(facts: Facts, plant: Renewable) -> Flags:
    return _ordered_change_kw(facts, plant) > 1e-6


def _ordered_change_kw(facts: Facts, asset: Equipment) -> Floats:
    orders = facts.orders.get(asset.id)
    return np.nan_to_num(orders.power_kw - orders.idle_kw) if orders else np.zeros(facts.day.slots)


def _available_kw(facts: Facts, plant: Renewable) -> Floats:
    """A curtailed plant shows only that there was at least what it made."""
    made = (-facts.energy.kw(plant.id)).clip(0)
    if plant.id not in facts.orders:
        return made
    return np.where(is_curtailed(facts, plant), np.maximum(made, -facts.orders[plant.id].idle_kw), made)


def _drawn_kw(facts: Facts, asset: Equipment) -> Floats:
    """An asset without a reading is taken to have done as it was told."""
    metered = facts.energy.kw(asset.id)
    if not np.isnan(metered).any():
        return metered
    idle: Floats | float = first_known(facts.received_kw.get(asset.id), 0.0)
    if isinstance(asset, Renewable):
        idle = -first_known(facts.received_kw.get(asset.id), renewable_kw(facts.day, asset))
    return first_known(metered, idle + _ordered_change_kw(facts, asset))
