"""These are the shapes of a load in a configuration and in a case."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from commonwatt.assets.equipment import AssetCase, Caption, Equipment, Family
from commonwatt.schema import (
    Elasticity,
    Floats,
    InvalidSetting,
    NonNegative,
    NonNegativeSeries,
    Number,
    Positive,
)


class ShiftableLoad(Equipment):
    """This demand can move within the day. Without a meter or a forecast, it is the household's own."""

    kind: Literal["load"]
    shift_kw: NonNegative = 0.0
    """How far it may be moved either way in a slot."""
    discomfort: NonNegative = 0.0
    """Money per hour for each kW of shift, squared."""

    is_demand = True

    @property
    def caption(self) -> Caption:
        return Caption("shiftable load", "Shifted", "shift")

    @property
    def family(self) -> Family:
        return "load"

    def most_demand_kw(self, margin: float) -> float:
        """Its demand is taken to be the `shift_kw` that it can shed, and it can add as much again."""
        return 2 * self.shift_kw

    def command_kw(self, power_kw: float, change_kw: float) -> float:
        """Return the shift, since only the device knows what it would have drawn."""
        return change_kw


class ElasticLoad(ShiftableLoad):
    """This demand answers the price of `dynamic_nem`. To the other markets it is a `load`."""

    kind: Literal["elastic_load"]  # type: ignore[assignment]
    kw: NonNegative | None = None
    """Demand at the reference price. If left out, it is forecast. A forecast that arrives comes first."""
    reference_price: Positive | None = None
    """The price at which it draws `kw`; the tariff's import price if left out."""
    elasticity: Elasticity | None = None
    """At -0.3, a price 10 % lower raises demand by 3 %. The market's if left out."""
    min_kw: NonNegative = 0.0
    """The least it draws, whatever the price."""
    max_kw: NonNegative | None = None
    """The most it draws."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.max_kw is not None and self.min_kw > self.max_kw:
            raise InvalidSetting(f"is {self.min_kw:g}, above max_kw ({self.max_kw:g})", "min_kw")
        return self

    @property
    def caption(self) -> Caption:
        return Caption("price-led device", "Devices")

    @property
    def configured_kw(self) -> float | None:
        return self.kw

    @property
    def least_demand_kw(self) -> float:
        return self.min_kw

    def most_demand_kw(self, margin: float) -> float:
        return max(self.max_kw or margin * (self.kw or 0.0), self.min_kw, self.shift_kw)


class LoadCase(AssetCase):
    """A part of this demand may move within the day."""

    kind: Literal["load"]
    kw: NonNegativeSeries
    """Demand before any shift."""
    shift_kw: NonNegativeSeries = Field(default_factory=lambda: np.array(0.0))
    """How far it may be moved either way in a slot."""
    discomfort: NonNegative = 0.0
    """Money per hour for each kW of shift, squared."""
    owed_kwh: Number = 0.0
    """Private: energy put off in elapsed slots, which the others make up. Negative if it was drawn early."""

    @property
    def idle_kw(self) -> Floats:
        return self.kw
