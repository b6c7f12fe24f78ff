"""A forecast that arrived, else the ten-day average, else a standard profile."""

from collections.abc import Mapping, Sequence

import numpy as np

from commonwatt.community.assets import Renewable, ShiftableLoad
from commonwatt.community.calendar import Day
from commonwatt.community.members import Member
from commonwatt.forecasting.average import ten_day_average
from commonwatt.forecasting.left_alone import first_known, left_alone_kw
from commonwatt.forecasting.standard import household_kw, renewable_kw
from commonwatt.metering.facts import Facts
from commonwatt.schema import Floats


def usual_kw(day: Day, history: Sequence[Facts]) -> dict[str, Floats]:
    """The ten-day averages, NaN where there is no history. The weather knows no weekend."""
    alone = [left_alone_kw(facts) for facts in history]
    past = [(facts.day, np.array(list(kw.values()))) for facts, kw in zip(history, alone, strict=True)]
    by_type, any_type = ten_day_average(day, past), ten_day_average(day, past, by_type=False)
    owners = history[0].community.by_id
    return {
        name: (any_type if isinstance(owners[name], Renewable) else by_type)[row]
        for row, name in enumerate(alone[0])
    }


def forecast_kw(facts: Facts, usual: Mapping[str, Floats]) -> dict[str, Floats]:
    """The values of `Outlook.forecast_kw`."""
    forecast = {name: first_known(facts.received_kw.get(name), kw) for name, kw in usual.items()}
    for name, owner in facts.community.by_id.items():
        if isinstance(owner, Renewable):
            forecast[name] = first_known(forecast[name], renewable_kw(facts.day, owner))
        elif isinstance(owner, Member):
            forecast[name] = first_known(forecast[name], household_kw(facts.day, owner.kwh_per_day))
            _give_household_to_its_loads(owner, forecast)
    return forecast


def _give_household_to_its_loads(member: Member, forecast: dict[str, Floats]) -> None:
    """A shiftable load with neither a meter nor a forecast stands for the household's own demand."""
    loads = [asset for asset in member.assets if isinstance(asset, ShiftableLoad)]
    unknown = [load for load in loads if load.meter is None and np.isnan(forecast[load.id]).all()]
    share = forecast[member.id].clip(0) / max(len(unknown), 1)
    for load in loads:
        forecast[load.id] = share if load in unknown else np.nan_to_num(forecast[load.id])
    forecast[member.id] = forecast[member.id] - len(unknown) * share


def on_standard_profile(facts: Facts, usual: Mapping[str, Floats]) -> list[str]:
    """The members and plants of which some slot has neither a forecast nor a history."""
    names = [owner.id for owner in (*facts.members, *facts.community.supply) if owner.id in usual]
    return [name for name in names if np.isnan(first_known(facts.received_kw.get(name), usual[name])).any()]
