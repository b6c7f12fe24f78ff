"""These names have moved to the folders of their kinds."""

from commonwatt.assets.battery.settings import Battery
from commonwatt.assets.equipment import Equipment
from commonwatt.assets.ev.settings import Vehicle
from commonwatt.assets.load.settings import ElasticLoad, ShiftableLoad
from commonwatt.assets.registry import Asset
from commonwatt.assets.solar.settings import Renewable
from commonwatt.assets.store.settings import StorageLimits

__all__ = [
    "Asset",
    "Battery",
    "ElasticLoad",
    "Equipment",
    "Renewable",
    "ShiftableLoad",
    "StorageLimits",
    "Vehicle",
]
