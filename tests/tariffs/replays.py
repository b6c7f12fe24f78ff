"""A replay of homes whose days are all alike, so that their forecasts are right."""

from datetime import date

import numpy as np

from commonwatt.calendar import SLOT_SECONDS
from commonwatt.executor import run_serially
from commonwatt.metering.readings import readings
from commonwatt.settings import Settings
from commonwatt_adapters.simulation.recorded import Recorded
from commonwatt_adapters.simulation.replay import replay
from tests.builders import description

DAY, DAYS_BEFORE = date(2025, 6, 4), 7


def replayed(tariff, members, kw):
    """Replay one day under `sharing`. `kw` is each member's power with no steering."""
    keys = description(tariff=tariff, members=members, mechanism={"kind": "sharing"})
    settings = Settings.model_validate(keys)
    starts = settings.calendar.day(DAY).start + SLOT_SECONDS * np.arange(-DAYS_BEFORE * 96, 96)
    mwh = {name: np.resize(250_000 * np.array(each), len(starts)).astype(int) for name, each in kw.items()}
    meters = {name: readings(starts, SLOT_SECONDS, m.clip(0), (-m).clip(0)) for name, m in mwh.items()}
    return replay(settings, Recorded(settings, meters), DAY, DAY, run_serially)
