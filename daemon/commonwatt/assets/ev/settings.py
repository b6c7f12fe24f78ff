"""These are the shapes of a car in a configuration and in a case."""

from collections.abc import Iterable, Iterator
from typing import Literal, Self

from pydantic import model_validator

from commonwatt.assets.equipment import Caption, Slot
from commonwatt.assets.state import Stay
from commonwatt.assets.store.settings import StorageAsset, StorageCase
from commonwatt.calendar import DayName
from commonwatt.schema import Fraction, Frozen, InvalidSetting, NonNegative, TimeOfDay


class Vehicle(StorageAsset):
    """A vehicle is a car and its charger. Its habit is planned for until a `session` message says better."""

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

    takes_sessions = True

    @model_validator(mode="after")
    def _has_a_whole_habit(self) -> Self:
        if (self.arrival is None) != (self.departure is None):
            missing = "arrival" if self.arrival is None else "departure"
            raise InvalidSetting("is missing; give both arrival and departure, or neither", missing)
        if self.target_soc > self.max_soc:
            raise InvalidSetting(f"is {self.target_soc:g}, above max_soc ({self.max_soc:g})", "target_soc")
        return self

    @property
    def caption(self) -> Caption:
        return Caption("car", "Cars")

    def needed_kwh(self, stay: Stay) -> float:
        """Return the energy at the plug that takes it from its charge on arrival to its target."""
        return (stay.target_soc - stay.arrival_soc) * self.capacity_kwh / self.charge_efficiency


def cars_among(owners: Iterable[object]) -> list[Vehicle]:
    """Return the cars, for code that is about their sessions."""
    return [owner for owner in owners if isinstance(owner, Vehicle)]


class StayCase(Frozen):
    """A stay is a car's time on the plug."""

    arrival_slot: Slot
    """The first slot on the plug."""
    departure_slot: Slot
    """The first slot off the plug."""
    initial_soc: Fraction
    """The charge when the first slot begins in which it can be steered."""
    target_soc: Fraction
    """The least charge to leave with."""

    @model_validator(mode="after")
    def _leaves_after_arriving(self) -> Self:
        if self.departure_slot < self.arrival_slot:
            message = f"is {self.departure_slot}, before arrival_slot ({self.arrival_slot})"
            raise InvalidSetting(message, "departure_slot")
        return self


class CarCase(StorageCase, StayCase):
    """A car has the keys of its first stay of the day."""

    kind: Literal["ev"]
    discharge_kw: NonNegative = 0.0
    """The most it gives back, at the plug."""
    later_stays: tuple[StayCase, ...] = ()
    """Its further stays, in order."""

    @model_validator(mode="after")
    def _stays_follow_each_other(self) -> Self:
        for n, (before, stay) in enumerate(zip(self.stays, self.later_stays, strict=False)):
            if stay.arrival_slot < before.departure_slot:
                message = f"is {stay.arrival_slot}, but the stay before lasts until {before.departure_slot}"
                raise InvalidSetting(message, "later_stays", n, "arrival_slot")
        return self

    @property
    def stays(self) -> tuple[StayCase, ...]:
        return (self, *self.later_stays)

    def boundaries(self) -> Iterator[tuple[int, tuple[str | int, ...]]]:
        yield self.departure_slot, ("departure_slot",)
        for n, stay in enumerate(self.later_stays):
            yield stay.departure_slot, ("later_stays", n, "departure_slot")
