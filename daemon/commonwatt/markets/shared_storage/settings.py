"""The shared storage market has these keys under `mechanism`."""

from datetime import date, timedelta

import numpy as np
from pydantic import Field

from commonwatt.community.community import Community
from commonwatt.markets.connection import ConnectionSettings
from commonwatt.optimisation.pricing.band import Band
from commonwatt.optimisation.pricing.case import Method
from commonwatt.schema import Floats, Fraction, InvalidSetting, NonNegative, Number, Positive

# Where the paper puts the band's ends: this far below the export price and above the import price.
LEEWAY = 0.2
# A week of each month shows every period of a tariff.
SAMPLE_DAYS = tuple(date(2025, month, 8) + timedelta(days=n) for month in range(1, 13) for n in range(7))


class SharedStorageSettings(ConnectionSettings):
    min_price: Number | None = None
    """The least buy price. If left out, 20 % below each slot's export price."""
    max_price: Number | None = None
    """The highest buy price. If left out, 20 % above each slot's import price."""
    max_mean_price: Number | None = None
    """The most that a day's buy prices may average. If left out, the day's mean import price."""
    min_spread: NonNegative = 0.0
    """The sell price is at least this far below the buy price, and never below the export price."""
    returned_share: Fraction = 0.5
    """The part of the dispatcher's margin that it leaves to the communities."""
    method: Method = "together"
    """`milp` or `swarm` uses one of the paper's solvers; `together` uses both and a local search."""
    seed: int = Field(default=0, ge=0)
    """The seed of the swarm's random numbers."""
    effort: Positive = 1.0
    """Multiplies the work that the search for prices may do within the time limit."""

    def band(self, import_price: Floats, export_price: Floats) -> Band:
        """An end that is left out gives way to the others, so that only given values can empty the band."""
        spread = np.full(len(import_price), self.min_spread)
        least = export_price - LEEWAY * abs(export_price)
        if self.min_price is not None:
            least = np.full_like(least, self.min_price)
        most = np.max([import_price + LEEWAY * abs(import_price), export_price + spread, least], axis=0)
        if self.max_price is not None:
            most = np.full_like(most, self.max_price)
        mean = float(np.max([import_price, export_price + spread, least], axis=0).mean())
        return Band(
            least, most, mean if self.max_mean_price is None else self.max_mean_price, spread, export_price
        )

    def check_band(self, community: Community) -> list[str]:
        """Check the band against the newest tariff, without feeds, whose days are known only as they come."""
        if not {"min_price", "max_price", "max_mean_price", "min_spread"} & self.model_fields_set:
            return []
        tariff, is_dear = community.tariff[-1].at_last(), False
        for day in map(community.calendar.day, SAMPLE_DAYS):
            import_price = tariff.import_prices(day, {})
            band = self.band(import_price, tariff.export_prices(day, {}))
            if flaw := band.flaw():
                raise InvalidSetting(flaw[1], "mechanism", flaw[0])
            is_dear |= bool((band.least_buy > import_price + 1e-9).any())
        advice = "At times the least buy price is above the import price, so a plan may be unable to leave "
        return [advice + "every community as well off as alone."] if is_dear else []
