"""The price of the energy itself is fixed, goes by time of use, or follows a feed."""

from typing import Literal

from commonwatt.calendar import Day
from commonwatt.schema import Floats
from commonwatt.tariffs.per_kwh import PerKwh
from commonwatt.tariffs.prices import Price, PriceFeed, Signals


class EnergyPrice(Price, PerKwh):
    """The supplier is paid this for energy that is drawn, or pays it for energy that is fed in."""

    kind: Literal["energy"] = "energy"
    feed: bool = False
    """Follow the signal `import_price` or `export_price`. The price and periods are then the fallback."""

    in_words = "a price of energy"

    @property
    def price_feed(self) -> PriceFeed | None:
        return PriceFeed(self, f"{self.direction}_price") if self.feed else None

    def cost_per_kwh(self, day: Day, signals: Signals) -> Floats:
        prices = feed.on(day, signals) if (feed := self.price_feed) else self.on(day)
        return prices if self.direction == "import" else -prices
