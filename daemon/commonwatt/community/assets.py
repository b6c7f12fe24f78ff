"""The equipment that a configuration lists: members' assets and the operator's supply."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from commonwatt.community.tariff import DayName
from commonwatt.schema import Efficiency, Fraction, Frozen, Id, Misfit, NonNegative, Positive, TimeOfDay


class Equipment(Frozen):
    id: Id
    """Names it in topics. A member's asset is called `<member>-<kind>` if this is left out."""
    meter: Id | None = None
    """The id of its own meter, if that is not the asset's id. An asset need not have a meter."""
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
            raise Misfit(f"is {self.min_soc:g}, above max_soc ({self.max_soc:g})", "min_soc")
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
            raise Misfit("is missing; give both arrival and departure, or neither", missing)
        if self.target_soc > self.max_soc:
            raise Misfit(f"is {self.target_soc:g}, above max_soc ({self.max_soc:g})", "target_soc")
        return self


class UnitLimits(Frozen):
    """A thermal unit, in a configuration and in a case."""

    min_kw: NonNegative = 0.0
    """The least it produces while on."""
    max_kw: NonNegative
    """The most it produces."""
    min_up_hours: NonNegative = 0.0
    """Once started, it runs this long."""
    min_down_hours: NonNegative = 0.0
    """Once stopped, it rests this long."""
    startup_cost: NonNegative = 0.0
    """Money for each start."""
    cost_per_hour: NonNegative = 0.0
    """Money for each hour on."""
    cost_per_kwh: NonNegative = 0.0
    """Money for each kWh produced."""
    cost_per_kw2h: NonNegative = 0.0
    """Money per hour for each kW of output, squared."""
    initially_on: bool = False
    """Whether it is running when the first day begins."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_kw > self.max_kw:
            raise Misfit(f"is {self.min_kw:g}, above max_kw ({self.max_kw:g})", "min_kw")
        return self


class ThermalUnit(Equipment, UnitLimits):
    """A fuelled generator of the operator's, such as a CHP unit."""

    kind: Literal["thermal"]


class RenewablePlant(Renewable):
    """A solar or wind plant of the operator's."""

    curtailment_cost_per_kwh: NonNegative = 0.0
    """Money for each kWh that was available and not produced."""


Asset = Annotated[Renewable | ShiftableLoad | Battery | Vehicle, Field(discriminator="kind")]
Supply = Annotated[ThermalUnit | RenewablePlant, Field(discriminator="kind")]
