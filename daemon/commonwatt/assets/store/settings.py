"""These are the keys that all stores have, in a configuration and in a case."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from commonwatt.assets.equipment import AssetCase, Equipment, Slot
from commonwatt.schema import Efficiency, Fraction, Frozen, InvalidSetting, NonNegative, Positive, Series


class StorageLimits(Frozen):
    """A store's ratings are the same in a configuration and in a case."""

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


class Outflow(Frozen):
    """This energy leaves a store without passing its plug. The case of a store that has any inherits it."""

    loss_per_hour: Fraction = 0.0
    """The part of what it holds that it loses in an hour."""
    draw_kw: Series = Field(default_factory=lambda: np.array(0.0))
    """What is taken out of it for use. A gain is negative."""


class StorageAsset(Equipment, StorageLimits):
    """This is a store as a configuration lists it."""

    has_charge = True

    @property
    def rated_kw(self) -> float:
        return max(self.charge_kw, self.discharge_kw)

    def most_demand_kw(self, margin: float) -> float:
        return self.charge_kw

    @property
    def most_discharge_kw(self) -> float:
        return self.discharge_kw

    @property
    def storage_kwh(self) -> float:
        return self.capacity_kwh


class StorageCase(AssetCase, StorageLimits):
    """This is a store as a case states it."""

    initial_soc: Fraction
    """The charge when the first slot begins in which it can be steered."""
    idle_slots: tuple[Slot, ...] = ()
    """Private: slots in which it can neither charge nor discharge."""
