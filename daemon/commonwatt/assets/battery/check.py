"""A battery keeps to its range all day, and ends at its final charge."""

from commonwatt.assets.battery.settings import BatteryCase
from commonwatt.assets.check import ScheduleAudit
from commonwatt.assets.store.check import check_charge, check_power
from commonwatt.schema import Floats


def check(battery: BatteryCase, kw: Floats, audit: ScheduleAudit) -> float:
    final_soc = battery.initial_soc if battery.final_soc is None else battery.final_soc
    wear = check_charge(battery, kw, audit, battery.initial_soc, final_soc, is_exact=True)
    check_power(battery, kw, audit)
    return wear
