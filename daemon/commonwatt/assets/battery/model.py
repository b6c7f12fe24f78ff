"""A battery is one row of the stores."""

from commonwatt.assets.battery.settings import BatteryCase
from commonwatt.assets.store.model import Spell


def rows(battery: BatteryCase, slots: int) -> list[Spell]:
    final_soc = battery.initial_soc if battery.final_soc is None else battery.final_soc
    return [Spell(battery, battery.initial_soc, final_soc, is_exact=True)]
