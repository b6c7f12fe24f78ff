"""What each member and asset would have done with no set-points: the history that forecasts rest on.

Meters show what was steered. Averaging that would forecast yesterday's orders as tomorrow's demand.
"""

import numpy as np

from commonwatt.assets.settings import ElasticLoad, Equipment, Renewable, ShiftableLoad
from commonwatt.community.members import Member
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
            unshifted = facts.energy.kw(name) - _shift_kw(facts, owner)
            if name in facts.orders:
                unshifted = _unanswered(unshifted, facts.orders[name].idle_kw, _answer_kw(facts, owner))
            alone[name] = first_known(unshifted.clip(0), stated_kw(facts, name))
    for member in facts.community.members:
        rest = facts.energy.kw(member.id)
        if member.assets:
            rest = rest - sum(_drawn_kw(facts, asset) for asset in member.assets)
        alone[member.id] = _household_kw(facts, member, rest) if member.id in facts.orders else rest
    return alone


def stated_kw(facts: Facts, name: str) -> Floats | None:
    """The forecast that arrived, and else the demand that the configuration gives."""
    owner, received = facts.community.by_id[name], facts.received_kw.get(name)
    if isinstance(owner, ElasticLoad) and owner.kw is not None:
        return first_known(received, np.full(facts.day.slots, owner.kw))
    return received


def is_curtailed(facts: Facts, plant: Renewable) -> Flags:
    return ordered_change_kw(facts, plant) > 1e-6


def ordered_change_kw(facts: Facts, asset: Equipment | Member) -> Floats:
    orders = facts.orders.get(asset.id)
    return np.nan_to_num(orders.power_kw - orders.idle_kw) if orders else np.zeros(facts.day.slots)


def _shift_kw(facts: Facts, asset: Equipment) -> Floats:
    """The part of an order that is taken on trust. For a load, that is as much as it may be shifted."""
    change = ordered_change_kw(facts, asset)
    if isinstance(asset, ShiftableLoad):
        return change.clip(-asset.shift_kw - 1e-6, asset.shift_kw + 1e-6)
    return change


def _answer_kw(facts: Facts, load: ShiftableLoad) -> Floats:
    """The rest of a load's order, which is its expected answer to a price."""
    return ordered_change_kw(facts, load) - _shift_kw(facts, load)


def _unanswered(kw: Floats, idle_kw: Floats, answer_kw: Floats) -> Floats:
    """Only the movement that a meter shows is taken out, and no more than was asked for.

    Otherwise someone who ignores being told to use less would seem to want more in every slot, without end.
    """
    moved = np.clip(kw - np.nan_to_num(idle_kw), np.minimum(answer_kw, 0), np.maximum(answer_kw, 0))
    return kw - moved


def _household_kw(facts: Facts, member: Member, rest_kw: Floats) -> Floats:
    """The answer of a load with no reading of its own shows only here."""
    idle_kw, answer_kw = np.nan_to_num(facts.orders[member.id].idle_kw), ordered_change_kw(facts, member)
    for load in member.assets:
        if isinstance(load, ShiftableLoad) and load.id in facts.orders:
            unread = np.isnan(facts.energy.kw(load.id))
            unstated_kw = facts.orders[load.id].idle_kw - first_known(stated_kw(facts, load.id), 0.0)
            idle_kw = idle_kw + unread * np.nan_to_num(unstated_kw)
            answer_kw = answer_kw + unread * _answer_kw(facts, load)
    return _unanswered(rest_kw, idle_kw, answer_kw)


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
    idle: Floats | float = first_known(stated_kw(facts, asset.id), 0.0)
    if isinstance(asset, Renewable):
        idle = -first_known(facts.received_kw.get(asset.id), renewable_kw(facts.day, asset))
    return first_known(metered, idle + _shift_kw(facts, asset))
