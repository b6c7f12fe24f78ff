"""A study plans a recorded day either as known in advance, or as forecast from the days before its gate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.forecasting.forecast import forecast_kw, usual_kw
from commonwatt.forecasting.history import histories
from commonwatt.forecasting.left_alone import left_alone_kw
from commonwatt.forecasting.outlook import Outlook
from commonwatt.metering.energy import Energy
from commonwatt.metering.facts import Facts


def foreseen(recorded: Facts) -> Outlook:
    """Return the outlook of someone who knows the day in advance. As on a bill, a gap counts as no energy."""
    loads, alone = {each.id for each in recorded.equipment if each.is_demand}, left_alone_kw(_unlit(recorded))
    known = {name: kw if name in loads else np.nan_to_num(kw) for name, kw in alone.items()}
    return Outlook(_before_it_began(recorded), 0, forecast_kw(recorded, known))


def forecast(recorded: Facts, earlier: Sequence[Facts], gate: int) -> Outlook:
    first = min((facts.day.date for facts in earlier), default=recorded.day.date)
    usual = usual_kw(histories(recorded, map(_unlit, earlier), gate, first))
    return Outlook(_before_it_began(recorded), 0, forecast_kw(recorded, usual))


def _unlit(recorded: Facts) -> Facts:
    """Panels with no readings stay in their member's net, and plant with none makes nothing."""
    plants = (each.id for each in recorded.equipment if each.is_weather_driven)
    return replace(recorded, received_kw={name: np.zeros(recorded.day.slots) for name in plants})


def _before_it_began(recorded: Facts) -> Facts:
    nothing = np.zeros_like(recorded.energy.import_mwh)
    return replace(recorded, energy=Energy(recorded.energy.ids, nothing, nothing, nothing.astype(np.uint8)))
