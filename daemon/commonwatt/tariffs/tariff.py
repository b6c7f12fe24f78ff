"""What a kWh costs in each slot."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from commonwatt.calendar import SLOT_MINUTES, Day, DayName, falls_on
from commonwatt.schema import Flags, Floats, Fraction, Frozen, InvalidSetting, Number, TimeOfDay


class Period(Frozen):
    """A time of use."""

    price: Number
    """Money per kWh in this period."""
    start: TimeOfDay = Field(0, alias="from")
    """Local time at which it begins."""
    end: TimeOfDay = Field(24 * 60, alias="to")
    """Local time at which it ends. Before `from`, the period is the day's two ends."""
    days: tuple[DayName, ...] | None = None
    """The days on which it holds; all if left out. A holiday is not also its weekday."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] | None = None
    """The months in which it holds, from 1 to 12; all if left out."""

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.start == self.end:
            raise InvalidSetting("is the same as from; leave both out for a whole day", "to")
        return self

    def covers(self, day: Day) -> Flags:
        minutes = day.quarters * SLOT_MINUTES
        begun, unfinished = minutes >= self.start, minutes < self.end
        today = falls_on(day, self.days) and (self.months is None or day.date.month in self.months)
        return (begun & unfinished if self.start < self.end else begun | unfinished) & today


class Price(Frozen):
    """A price per kWh. A bare number stands for `{price: that number}`."""

    price: Number
    """Money per kWh outside every period."""
    periods: tuple[Period, ...] = ()
    """Times of use. Where several cover a slot, the first holds."""
    feed: bool = False
    """Take the price from the signal of the same name, and the above only where none has arrived."""
    feed_factor: Number = 1.0
    """Multiplies the feed: 0.001 for a feed per MWh."""
    feed_markup: Number = 0.0
    """Money per kWh added to the feed after the factor."""

    @model_validator(mode="before")
    @classmethod
    def _from_a_number(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Price) else {"price": value}

    def on(self, day: Day, signal: Floats | None = None) -> Floats:
        """The price in each slot. `signal` is the feed, with NaN where nothing has arrived."""
        prices = np.full(day.slots, self.price)
        for period in reversed(self.periods):
            prices[period.covers(day)] = period.price
        if self.feed and signal is not None:
            return np.where(np.isnan(signal), prices, signal * self.feed_factor + self.feed_markup)
        return prices


def feeds_in(settings: Frozen, key: str) -> dict[str, Price]:
    """Return the prices that follow a feed anywhere in these settings, by their keys under `key`."""
    if isinstance(settings, Price):
        return {key: settings} if settings.feed else {}
    parts = ((name, part) for name, part in settings if isinstance(part, Frozen))
    return {at: price for name, part in parts for at, price in feeds_in(part, f"{key}.{name}").items()}


class Tariff(Frozen):
    """The grid's prices; in the coupon market, the retail prices."""

    import_price: Price
    """Paid for energy drawn."""
    export_price: Price = Price.model_construct(price=0.0)
    """Earned for energy fed in."""
    fixed_fees: dict[Annotated[str, Field(min_length=1, max_length=100)], Number] = {}
    """By name, money for a whole month. A member pays for the days on which they are one."""
    tax: Fraction = 0.0
    """Added to the sum of a bill's lines, if that is above zero: 0.20 for 20 %."""
    start: date | None = Field(None, alias="from")
    """The first day on which it holds. Every tariff in a list needs one, but the first."""

    def import_prices(self, day: Day, signals: Mapping[str, Floats]) -> Floats:
        """Return what a kWh that is drawn costs in each slot."""
        return self.import_price.on(day, signals.get("import_price"))

    def export_prices(self, day: Day, signals: Mapping[str, Floats]) -> Floats:
        """Return what a kWh that is fed in earns in each slot."""
        return self.export_price.on(day, signals.get("export_price"))
