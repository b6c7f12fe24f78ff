"""A tariff lists its components. Its other keys are shorthand for the most common of them."""

from datetime import date, timedelta
from functools import lru_cache
from itertools import combinations
from typing import TYPE_CHECKING, Annotated, Self, Union

import numpy as np
from pydantic import Field, model_validator

from commonwatt.calendar import Day
from commonwatt.schema import Floats, Fraction, Frozen, InvalidSetting, Number
from commonwatt.tariffs.component import Component
from commonwatt.tariffs.energy import EnergyPrice
from commonwatt.tariffs.fixed_fee import FixedFee
from commonwatt.tariffs.plan_costs import Direction
from commonwatt.tariffs.prices import Price, PriceFeed, Signals
from commonwatt.tariffs.registry import KINDS
from commonwatt.tariffs.tax import Tax

if TYPE_CHECKING:
    AnyComponent = Component
else:
    AnyComponent = Annotated[Union[tuple(KINDS.values())], Field(discriminator="kind")]  # noqa: UP007


class Tariff(Frozen):
    """A tariff has the grid's prices and charges. In the coupon market they are the retail ones."""

    import_price: Price | None = None
    """Paid for energy drawn. It may be left out where `energy` components give that price."""
    export_price: Price = Price.model_construct(price=0.0)
    """Earned for energy fed in."""
    fixed_fees: dict[Annotated[str, Field(min_length=1, max_length=100)], Number] = {}
    """By name, money for a whole month. A member pays for the days on which they are one."""
    tax: Fraction = 0.0
    """Added to the sum of a bill's lines, if that is above zero: 0.20 for 20 %."""
    components: tuple[AnyComponent, ...] = ()
    """Further parts of the tariff, which add to the above. Each has its `kind`, and may have dates."""
    start: date | None = Field(None, alias="from")
    """The first day on which it holds. Every tariff in a list needs one, but the first."""

    @model_validator(mode="after")
    def _charges_nothing_twice(self) -> Self:
        for (place, one), (_, other) in combinations(self.placed, 2) if self.components else ():
            if one.key == other.key and one.overlaps(other):
                n = next(n for n, each in enumerate(self.components) if each is other)
                advice = "end the earlier one with until, or give this one another name"
                said = f"is {other.name!r}, which {place} also charges on some of the same days; {advice}"
                raise InvalidSetting(said, "components", n, "name")
        return self

    @model_validator(mode="after")
    def _always_has_an_import_price(self) -> Self:
        """A day without a price for import would give its energy away."""
        energy = (each for _, each in self.placed if isinstance(each, EnergyPrice))
        spans = sorted(each.span for each in energy if each.direction == "import")
        if not spans:
            raise InvalidSetting("is missing; write it, or list a component of kind energy", "import_price")
        unpriced = self.start or date.min
        for first, last in spans:
            if first > unpriced:
                break
            if last == date.max:
                return self
            unpriced = max(unpriced, last + timedelta(days=1))
        if unpriced == date.min:
            when, advice = f"before {spans[0][0]}", "leave out the from of the first one"
        else:
            when, advice = f"on {unpriced}", "add one from that day, or leave out the until of the one before"
        raise InvalidSetting(f"has no energy price for import {when}; {advice}", "components")

    @property
    def placed(self) -> list[tuple[str, Component]]:
        """Return all components, those that the shorthand stands for first, each with its key.

        A listed one is called by its name, or by its position if that name would not tell it from another.
        """
        short = _shorthand(self.import_price, self.export_price, tuple(self.fixed_fees.items()), self.tax)
        names = [each.name for each in self.components]
        labels = (
            name if names.count(name) == 1 and not name.isdigit() else n for n, name in enumerate(names)
        )
        return [*short, *zip((f"components[{label}]" for label in labels), self.components, strict=True)]

    def at_last(self) -> Self:
        """Return the tariff with the components that never end, as if they had always held."""
        lasting = tuple(each.model_copy(update={"start": None}) for each in self.components if not each.until)
        return self.model_copy(update={"components": lasting})

    def components_on(self, day: date) -> list[Component]:
        return [component for _, component in self._placed_on(day)]

    def feeds_on(self, day: date) -> dict[str, PriceFeed]:
        """Return the prices that follow a feed on this day, by their keys in the configuration."""
        feeds = ((place, each.price_feed) for place, each in self._placed_on(day))
        return {f"tariff.{place}": feed for place, feed in feeds if feed}

    @property
    def follows_a_feed(self) -> bool:
        return any(component.price_feed for _, component in self.placed)

    def import_prices(self, day: Day, signals: Signals) -> Floats:
        """Return what a kWh that is drawn costs in each slot."""
        return self._cost_per_kwh("import", day, signals)

    def export_prices(self, day: Day, signals: Signals) -> Floats:
        """Return what a kWh that is fed in earns in each slot."""
        return 0.0 - self._cost_per_kwh("export", day, signals)

    def _cost_per_kwh(self, direction: Direction, day: Day, signals: Signals) -> Floats:
        parts = (component.price_part(day, signals) for component in self.components_on(day.date))
        costs = (part.per_kwh for part in parts if part and part.direction == direction)
        return sum(costs, np.zeros(day.slots))

    def _placed_on(self, day: date) -> list[tuple[str, Component]]:
        """Return the day's components. The first tariff prices earlier history as it does its first day."""
        day = max(day, self.start or date.min)
        return [(place, component) for place, component in self.placed if component.holds_on(day)]


@lru_cache(maxsize=256)  # Running accounts ask for each day of the month in every slot.
def _shorthand(
    import_price: Price | None, export_price: Price, fees: tuple[tuple[str, float], ...], tax: float
) -> tuple[tuple[str, Component], ...]:
    """Return the components that a tariff's short keys stand for, whose values are validated already."""
    placed: list[tuple[str, Component]] = []
    prices: dict[Direction, Price | None] = {"import": import_price, "export": export_price}
    for direction, price in prices.items():
        if price:
            key = f"{direction}_price"
            placed.append((key, EnergyPrice.model_construct(name=key, direction=direction, **dict(price))))
    placed += [("fixed_fees", FixedFee.model_construct(name=name, per_month=fee)) for name, fee in fees]
    if tax:
        placed.append(("tax", Tax.model_construct(name="tax", rate=tax)))
    return tuple(placed)
