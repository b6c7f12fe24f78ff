"""These are the shapes of solar panels and wind turbines in a configuration and in a case."""

from typing import Literal

from commonwatt.assets.equipment import AssetCase, Caption, Equipment, Family
from commonwatt.schema import Floats, NonNegative, NonNegativeSeries


class Renewable(Equipment):
    """Solar panels and wind turbines produce what the weather allows."""

    kind: Literal["pv", "wind"]
    peak_kw: NonNegative = 0.0
    """Rated power. It scales the standard profile until there are readings or forecasts."""
    curtailable: bool = True
    """Whether it can be told to produce less."""

    is_weather_driven = True

    @property
    def caption(self) -> Caption:
        noun, heading = ("solar roof", "Solar") if self.kind == "pv" else ("wind turbine", "Wind")
        return Caption(noun, heading, "output")

    @property
    def family(self) -> Family:
        return "solar" if self.kind == "pv" else "wind"

    @property
    def rated_kw(self) -> float:
        return self.peak_kw

    @property
    def can_be_curtailed(self) -> bool:
        return self.curtailable

    def command_kw(self, power_kw: float, change_kw: float) -> float:
        """Return a cap. One at the forecast would waste any sun beyond it, so only curtailing lowers it."""
        return abs(power_kw) if change_kw > 0 else self.peak_kw


class SolarCase(AssetCase):
    """Solar panels and wind turbines produce what the weather allows."""

    kind: Literal["pv", "wind"]
    available_kw: NonNegativeSeries
    """What it produces unless it is curtailed."""
    curtailable: bool = True
    """Whether it can be told to produce less."""

    @property
    def idle_kw(self) -> Floats:
        return -self.available_kw
