"""These are the shapes of a battery in a configuration and in a case."""

from typing import Literal

from commonwatt.assets.equipment import Caption
from commonwatt.assets.store.settings import StorageAsset, StorageCase
from commonwatt.schema import Fraction


class Battery(StorageAsset):
    """A battery is stationary, and rests unless it is told otherwise."""

    kind: Literal["battery"]

    is_buffer = True

    @property
    def caption(self) -> Caption:
        return Caption("home battery", "Battery", plural="home batteries")


class BatteryCase(StorageCase):
    """A battery is plugged in all day."""

    kind: Literal["battery"]
    final_soc: Fraction | None = None
    """The charge at the end of the day, if that is not `initial_soc`."""
