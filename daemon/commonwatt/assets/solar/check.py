"""A plant produces no more than is available, and less only if it can be curtailed."""

from commonwatt.assets.check import ScheduleAudit
from commonwatt.assets.solar.settings import SolarCase
from commonwatt.schema import Floats


def check(plant: SolarCase, kw: Floats, audit: ScheduleAudit) -> float:
    full = audit.by_slot(-plant.available_kw)
    audit.require_power(plant, kw, full, audit.by_slot(0.0) if plant.curtailable else full, unsteered=full)
    return 0.0
