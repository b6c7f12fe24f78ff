from datetime import date

import numpy as np

from commonwatt.calendar import SLOT_SECONDS
from commonwatt.executor import run_serially
from commonwatt.metering.readings import readings
from commonwatt.settings import Settings
from commonwatt_adapters.simulation.recorded import Recorded
from commonwatt_adapters.simulation.replay import replay
from tests.builders import description

DAY = date(2025, 6, 4)


def test_a_silent_metering_point_does_not_lose_the_energy_of_the_members_other_one():
    members = [{"id": "ash", "metering_points": ["house", "barn"]}]
    settings = Settings.model_validate(description(mechanism={"kind": "sharing"}, members=members))
    starts = settings.calendar.day(DAY).start + SLOT_SECONDS * np.arange(96)
    house = readings(starts, SLOT_SECONDS, 250_000, 0)
    barn = readings(np.delete(starts, [40, 41]), SLOT_SECONDS, 0, 0)
    result = replay(settings, Recorded(settings, {"house": house, "barn": barn}), DAY, DAY, run_serially)
    assert result.statements[0].members["ash"].total == 24 * 30


def test_the_metering_points_of_a_member_are_not_netted():
    members = [{"id": "ash", "metering_points": ["house", "roof"]}]
    settings = Settings.model_validate(description(mechanism={"kind": "sharing"}, members=members))
    starts = settings.calendar.day(DAY).start + SLOT_SECONDS * np.arange(96)
    by_meter = {
        "house": readings(starts, SLOT_SECONDS, 250_000, 0),
        "roof": readings(starts, SLOT_SECONDS, 0, 125_000),
    }
    (statement,) = replay(settings, Recorded(settings, by_meter), DAY, DAY, run_serially).statements
    figures = statement.members["ash"].figures
    assert (figures["import_kwh"], figures["export_kwh"]) == (24, 12)
