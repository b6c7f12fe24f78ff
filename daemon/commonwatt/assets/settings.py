"""The equipment behind a member's connection."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from commonwatt.calendar import DayName
from commonwatt.dated import Dated
from commonwatt.schema import (
    Efficiency,
    Elasticity,
    Fraction,
    Frozen,
    Id,
    InvalidSetting,
    NonNegative,
    Positive,
    TimeOfDay,
)


class Equipment(Dated):
    id: Id
    """Names it in topics. Only a member's asset may leave it out, and is then `<member>-<kind>`."""
    meter: Id | None = None
    """The id of its own meter, if that is not the asset's id. An asset need not have a meter."""
    meter_max_kw: Positive | None = None
    """Its meter is believed up to this power, and never above. If left out, spikes are told by their size."""
    max_age_minutes: Positive | None = None
    """Its meter is listed as silent after this long; as in `timetable` if left out."""


class Renewable(Equipment):
    """Solar panels or a wind turbine."""

    kind: Literal["pv", "wind"]
    peak_kw: NonNegative = 0.0
    """Rated power. It scales the standard profile until there are readings or forecasts."""
    curtailable: bool = True
    """Whether it can be told to produce less."""


class ShiftableLoad(Equipment):
    """Demand that can move within the day. Without a meter or a forecast, it is the household's own."""

    kind: Literal["load"]
    shift_kw: NonNegative = 0.0
    """How far it may be moved either way in a slot."""
    discomfort: NonNegative = 0.0
    """Money per hour for each kW of shift, squared."""


class ElasticLoad(ShiftableLoad):
    """Demand that answers the price of `dynamic_nem`. To the other markets it is a `load`."""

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


class StorageLimits(Frozen):
    """What a battery and a car have in common, in a configuration and in a case."""

    capacity_kwh: Positive
    """Energy held at a state of charge of 1."""
    charge_kw: NonNegative
    """The most it draws, at the plug."""
    discharge_kw: NonNegative
    """The most it gives back, at the plug."""
    min_soc: Fraction = 0.0
    """The lowest state of charge to plan for."""
    max_soc: Fraction = 1.0
    """The highest state of charge to plan for."""
    initial_soc: Fraction = 0.5
    """A battery's charge at midnight, to which each day returns; a car's usual charge on arrival."""
    charge_efficiency: Efficiency = 0.95
    """The part of the energy drawn that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The part of the energy taken from the store that reaches the plug."""
    wear_cost_per_kwh: NonNegative = 0.0
    """Money per kWh given back. It steers plans and is not billed."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_soc > self.max_soc:
            raise InvalidSetting(f"is {self.min_soc:g}, above max_soc ({self.max_soc:g})", "min_soc")
        return self


class Battery(Equipment, StorageLimits):
    """A stationary battery."""

    kind: Literal["battery"]


class Vehicle(Equipment, StorageLimits):
    """A car and its charger. Its habit is planned for until a `session` message says better."""

    kind: Literal["ev"]
    discharge_kw: NonNegative = 0.0
    """The most it gives back, at the plug."""
    target_soc: Fraction = 0.8
    """The charge it should leave with."""
    arrival: TimeOfDay | None = None
    """Local time at which it is usually plugged in."""
    departure: TimeOfDay | None = None
    """Local time at which it usually leaves; on the next day if that is not after `arrival`."""
    days: tuple[DayName, ...] | None = None
    """The days on which it usually arrives; all if left out."""

    @model_validator(mode="after")
    def _has_a_whole_habit(self) -> Self:
        if (self.arrival is None) != (self.departure is None):
            missing = "arrival" if self.arrival is None else "departure"
            raise InvalidSetting("is missing; give both arrival and departure, or neither", missing)
        if self.target_soc > self.max_soc:
            raise InvalidSetting(f"is {self.target_soc:g}, above max_soc ({self.max_soc:g})", "target_soc")
        return self


Asset = Annotated[Renewable | ShiftableLoad | ElasticLoad | Battery | Vehicle, Field(discriminator="kind")]
