"""A dispatcher may set prices only within a band (Bala et al. 2024, eq. 20 and 24)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from commonwatt.optimisation.pricing.case import SharedStorageCase
from commonwatt.schema import Floats

# Sums of decimal prices are off by less than this.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Band:
    min_price: Floats
    max_price: Floats
    max_mean_price: float
    min_spread: Floats
    export_price: Floats
    """The floor of the sell price."""

    @classmethod
    def of(cls, case: SharedStorageCase) -> Self:
        least, most, spread = map(case.whole, (case.min_price, case.max_price, case.min_spread))
        return cls(least, most, case.max_mean_price, spread, case.whole(case.export_price))

    @property
    def least_buy(self) -> Floats:
        least: Floats = np.maximum(self.min_price, self.export_price + self.min_spread)
        return np.minimum(least, self.max_price)

    def flaw(self) -> tuple[str, str] | None:
        """Return the key to change and what is wrong with it, if no prices fit."""
        for slot, (least, most) in enumerate(zip(self.min_price, self.max_price, strict=True)):
            empty = f"in slot {slot}, so the price band is empty"
            export, spread = self.export_price[slot], self.min_spread[slot]
            if least > most + ROUNDING:
                return "min_price", f"is {least:g}, above max_price ({most:g}) {empty}"
            if export > most + ROUNDING:
                return "max_price", f"is {most:g}, below export_price ({export:g}) {empty}"
            if export + spread > most + ROUNDING:
                between = f"export_price ({export:g}) and max_price ({most:g})"
                return "min_spread", f"is {spread:g}, which leaves no sell price between {between} {empty}"
        if (mean := self.least_buy.mean()) > self.max_mean_price + ROUNDING:
            cause = f"the least buy prices that min_price, export_price and min_spread allow average {mean:g}"
            return "max_mean_price", f"is {self.max_mean_price:g}, but {cause}, so the price band is empty"
        return None

    def nearest(self, buy: Floats, sell: Floats) -> tuple[Floats, Floats]:
        """Move prices into the band. Over the cap on the mean, each gives up the same part of its margin."""
        least = self.least_buy
        above = np.clip(buy, least, self.max_price) - least
        slack = max(self.max_mean_price - least.mean(), 0.0)
        buy = least + above * (slack / above.mean() if above.mean() > slack else 1.0)
        return buy, np.minimum(np.maximum(sell, self.export_price), buy - self.min_spread)
