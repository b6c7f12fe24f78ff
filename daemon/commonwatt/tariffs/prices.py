"""A price per kWh is fixed, goes by time of use, or follows a feed."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from commonwatt.calendar import SLOT_MINUTES, Day, DayName, falls_on
from commonwatt.schema import Flags, Floats, Frozen, InvalidSetting, Number, TimeOfDay

# By name, the values of a signal in each slot of a day, with NaN where none has arrived.
Signals = Mapping[str, Floats]


class Period(Frozen):
    """A time-of-use period has a price of its own."""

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


class TimedPrice(Frozen):
    """A price per kWh may differ by time of use."""

    price: Number
    """Money per kWh outside every period."""
    periods: tuple[Period, ...] = ()
    """Times of use. Where several cover a slot, the first holds."""

    def on(self, day: Day, signal: Floats | None = None) -> Floats:
        """Return the price in each slot. `signal` matters only to a price that follows a feed."""
        prices = np.full(day.slots, self.price)
        for period in reversed(self.periods):
            prices[period.covers(day)] = period.price
        return prices


class Price(TimedPrice):
    """A price per kWh may also follow a feed. A bare number stands for `{price: that number}`."""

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
        fallback = super().on(day)
        if self.feed and signal is not None:
            return np.where(np.isnan(signal), fallback, signal * self.feed_factor + self.feed_markup)
        return fallback


class PriceFeed(NamedTuple):
    """A price that follows a feed takes its values from the signal of this name."""

    price: Price
    signal: str

    def on(self, day: Day, signals: Signals) -> Floats:
        return self.price.on(day, signals.get(self.signal))


def prices_in(settings: Frozen, key: str) -> Iterator[tuple[str, TimedPrice]]:
    """Yield every price in these settings, the settings themselves included, with its key under `key`."""
    if isinstance(settings, TimedPrice):
        yield key, settings
    for name, part in settings:
        if isinstance(part, Frozen):
            yield from prices_in(part, f"{key}.{name}")


def feeds_in(settings: Frozen, key: str) -> dict[str, PriceFeed]:
    """Return by key the prices in these settings that follow a feed, each the signal that it is named for."""
    return {
        at: PriceFeed(price, at.rpartition(".")[2])
        for at, price in prices_in(settings, key)
        if isinstance(price, Price) and price.feed
    }
