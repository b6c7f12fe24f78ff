"""These helpers replay one day of two homes that each use a steady 1 kW."""

from datetime import date

import numpy as np

from commonwatt.calendar import SLOT_SECONDS
from commonwatt.executor import in_turn
from commonwatt.metering.readings import readings
from commonwatt.settings import Settings
from commonwatt_adapters.simulation.recorded import Recorded
from commonwatt_adapters.simulation.replay import replay
from tests.builders import description

DAY = date(2025, 6, 4)


def settings_of(mechanism, assets=(), **changes):
    members = [{"id": "ash", "assets": list(assets)}, {"id": "birch"}]
    return Settings.model_validate(description(mechanism=mechanism, members=members, **changes))


def replayed(settings):
    starts = settings.calendar.day(DAY).start + SLOT_SECONDS * np.arange(-3 * 96, 96)
    steady = readings(starts, SLOT_SECONDS, 250_000, 0)
    return replay(settings, Recorded(settings, {"ash": steady, "birch": steady}), DAY, DAY, in_turn)


def totals(result):
    """Return each member's bill in cents."""
    (statement,) = result.statements
    assert statement.balanced
    return {member: bill.total for member, bill in statement.members.items()}
