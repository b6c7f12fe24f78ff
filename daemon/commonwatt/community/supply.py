"""The supply is the operator's own plant."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from commonwatt.assets.battery.settings import Battery
from commonwatt.assets.equipment import Caption, Equipment
from commonwatt.assets.solar.settings import Renewable
from commonwatt.schema import (
    Frozen,
    Id,
    InvalidSetting,
    NonNegative,
    Number,
    Positive,
)

# Published tables round their figures, so limits that should agree and slopes that should be equal do not.
ROUNDING, BENT = 1e-6, 1e-4


class CostPoint(Frozen):
    """This is a corner of a cost curve."""

    kw: Number
    """The output."""
    cost_per_hour: Number
    """Money for an hour at that output."""


class ColdStart(Frozen):
    """A cold start costs more, as the unit has cooled."""

    after_hours: Positive
    """It holds once the unit has been off this long."""
    cost: NonNegative
    """Money for the start, in place of `startup_cost`."""


class UnitLimits(Frozen):
    """A thermal unit has these keys in a configuration and in a case."""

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
    cost_curve: tuple[CostPoint, ...] = ()
    """A further cost while on: straight between these points, convex, and from `min_kw` to `max_kw`."""
    cold_starts: tuple[ColdStart, ...] = ()
    """Dearer starts, in order of their hours."""
    ramp_up_kw_per_hour: NonNegative | None = None
    """How fast its output above `min_kw` can rise, reserve included."""
    ramp_down_kw_per_hour: NonNegative | None = None
    """How fast its output above `min_kw` can fall."""
    startup_kw: NonNegative | None = None
    """The most it produces in the slot in which it starts."""
    shutdown_kw: NonNegative | None = None
    """The most it produces in the last slot before it stops."""
    must_run: bool = False
    """Whether it is on whenever it can be."""
    bus: Id | None = None
    """Where it is in the network."""
    initially_on: bool = False
    """Whether it is running when the first day begins."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_kw > self.max_kw:
            raise InvalidSetting(f"is {self.min_kw:g}, above max_kw ({self.max_kw:g})", "min_kw")
        for key, kw in (("startup_kw", self.startup_kw), ("shutdown_kw", self.shutdown_kw)):
            if kw is not None and kw < self.min_kw * (1 - ROUNDING):
                raise InvalidSetting(f"is {kw:g}, below min_kw ({self.min_kw:g})", key)
        return self

    @model_validator(mode="after")
    def _cools_steadily(self) -> Self:
        hours, cost = 0.0, self.startup_cost
        for n, start in enumerate(self.cold_starts):
            if start.after_hours <= hours or start.cost < cost:
                raise InvalidSetting(
                    "must be later than the start before it, and cost no less", "cold_starts", n
                )
            hours, cost = start.after_hours, start.cost
        return self

    @model_validator(mode="after")
    def _has_a_convex_curve(self) -> Self:
        curve, slack_kw, slope = self.cost_curve, ROUNDING * abs(self.max_kw), -math.inf
        if curve and (curve[0].kw > self.min_kw + slack_kw or curve[-1].kw < self.max_kw - slack_kw):
            raise InvalidSetting(
                f"must reach from min_kw ({self.min_kw:g}) to max_kw ({self.max_kw:g})", "cost_curve"
            )
        for n, (low, high) in enumerate(pairwise(curve), start=1):
            if high.kw <= low.kw:
                raise InvalidSetting(
                    f"is {high.kw:g}; the points must be in order of output", "cost_curve", n, "kw"
                )
            before, slope = slope, (high.cost_per_hour - low.cost_per_hour) / (high.kw - low.kw)
            if slope < before - BENT * abs(before):
                cause = f"a kWh costs {before:g} below {low.kw:g} kW, and only {slope:g} above"
                raise InvalidSetting(f"is not convex: {cause}", "cost_curve")
        return self


class ThermalUnit(Equipment, UnitLimits):
    """A thermal unit is a fuelled generator of the operator's, such as a CHP unit."""

    kind: Literal["thermal"]

    @property
    def caption(self) -> Caption:
        return Caption("gas engine", "Engine", "output")


class RenewablePlant(Renewable):
    """This is a solar or wind plant of the operator's."""

    curtailment_cost_per_kwh: NonNegative = 0.0
    """Money for each kWh that was available and not produced."""
    min_kw: NonNegative = 0.0
    """It is never turned down below this."""
    bus: Id | None = None
    """Where it is in the network."""


class StoragePlant(Battery):
    """This is a battery of the operator's."""

    bus: Id | None = None
    """Where it is in the network."""


Supply = Annotated[ThermalUnit | RenewablePlant | StoragePlant, Field(discriminator="kind")]


class PlantByRole(NamedTuple):
    """A case of the coupon market lists the plant in these three groups."""

    units: list[ThermalUnit]
    renewables: list[RenewablePlant]
    batteries: list[StoragePlant]


def by_role(supply: Iterable[Supply]) -> PlantByRole:
    found: dict[type[Supply], list[Any]] = {ThermalUnit: [], RenewablePlant: [], StoragePlant: []}
    for plant in supply:
        found[type(plant)].append(plant)
    return PlantByRole(*found.values())
