"""A forecast that arrived comes first, then one from the meters' history, and last a standard profile."""

from collections.abc import Mapping, Sequence

import numpy as np

from commonwatt.arrays import first_known, zero_filled
from commonwatt.by_id import SeriesTable, stacked
from commonwatt.community.members import Member
from commonwatt.forecasting.average import TenDays
from commonwatt.forecasting.blend import blend
from commonwatt.forecasting.history import History
from commonwatt.forecasting.standard import household_kw
from commonwatt.metering.facts import Facts
from commonwatt.schema import Floats


def usual_kw(histories: Sequence[History]) -> dict[str, Floats]:
    """Return our own forecast, with NaN where there is no history.

    It is rounded to the mW, so that every machine agrees.
    """
    usual: dict[str, Floats] = {}
    for past in histories:
        usual |= past.on_slots(blend(past.days, past.kw, past.gate, past.family).round(6))
    return usual


def average_kw(histories: Sequence[History]) -> dict[str, Floats]:
    """Return the ten-day averages that `usual_kw` is judged against. The weather knows no weekend."""
    average: dict[str, Floats] = {}
    for past in histories:
        ten = TenDays()
        for day, kw in zip(past.days[-2::-1], past.kw[::-1], strict=True):
            ten.add(kw, is_alike=past.family != "load" or day.type == past.days[-1].type)
        average |= past.on_slots(ten.mean())
    return average


def forecast_kw(facts: Facts, usual: Mapping[str, Floats]) -> SeriesTable:
    """Return the values of `Outlook.forecast_kw`."""
    forecast = _copied(facts, usual)
    stated = {each.id: facts.state_of(each).stated_kw for each in facts.equipment if each.is_forecast}
    for name, kw in {**facts.received_kw, **stated}.items():
        if kw is not None and name in forecast:
            forecast[name][:] = first_known(kw, forecast[name])
    _fill_with_standard_profiles(facts, forecast)
    for member in facts.community.members:
        if member.assets:
            _give_household_to_its_loads(member.on(facts.day.date), forecast)
    return forecast


def with_standard_profiles(facts: Facts, kw: Mapping[str, Floats]) -> SeriesTable:
    """Return these forecasts with their gaps filled, for all that has a standard profile."""
    _fill_with_standard_profiles(facts, filled := _copied(facts, kw))
    return filled


def _copied(facts: Facts, kw: Mapping[str, Floats]) -> SeriesTable:
    """Return a table of these forecasts, without those of equipment that is not installed on the day."""
    listed = (
        *(asset for member in facts.community.members for asset in member.assets),
        *facts.community.supply,
    )
    absent = {each.id for each in listed if not each.holds_on(facts.day.date)}
    ids = tuple(name for name in kw if name not in absent) if absent else tuple(kw)
    return SeriesTable(ids, stacked(kw, ids, facts.day.slots))


def _fill_with_standard_profiles(facts: Facts, kw: SeriesTable) -> None:
    for row in np.flatnonzero(np.isnan(kw.numbers).any(axis=1)):
        owner = facts.community.by_id[kw.ids[row]]
        if isinstance(owner, Member):
            standard = household_kw(facts.day, owner.kwh_per_day)
        else:
            standard = facts.state_of(owner).standard_kw()
        kw.numbers[row] = first_known(kw.numbers[row], standard)


def _give_household_to_its_loads(member: Member, forecast: SeriesTable) -> None:
    """A shiftable load with neither a meter nor a forecast stands for the household's own demand."""
    loads = [asset for asset in member.assets if asset.is_demand]
    unknown = [load for load in loads if load.meter is None and np.isnan(forecast[load.id]).all()]
    share = forecast[member.id].clip(0) / max(len(unknown), 1)
    for load in loads:
        forecast[load.id][:] = share if load in unknown else zero_filled(forecast[load.id])
    forecast[member.id][:] -= len(unknown) * share


def on_standard_profile(facts: Facts, usual: Mapping[str, Floats]) -> list[str]:
    """Return the members and plants of which some slot has neither a forecast nor a history."""
    names = [owner.id for owner in (*facts.members, *facts.supply) if owner.id in usual]
    return [name for name in names if np.isnan(first_known(facts.received_kw.get(name), usual[name])).any()]
