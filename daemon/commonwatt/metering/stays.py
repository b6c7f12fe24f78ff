"""When a car is on the plug: as messages reported it, and otherwise by its habit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from commonwatt.community.assets import Vehicle
from commonwatt.community.calendar import SLOT_SECONDS, Calendar, Day
from commonwatt.community.tariff import falls_on
from commonwatt.metering.facts import Stay


class Visit(NamedTuple):
    arrival: int
    departure: int
    soc: float | None = None
    target_soc: float | None = None

    def overlaps(self, other: "Visit") -> bool:
        return self.arrival < other.departure and other.arrival < self.departure


def stays_on(day: Day, car: Vehicle, reports: Sequence[Visit], calendar: Calendar) -> tuple[Stay, ...]:
    """Only whole slots on the plug count."""
    stays = [
        Stay(
            arrival_slot=day.slot(visit.arrival + SLOT_SECONDS - 1),
            departure_slot=day.slot(visit.departure),
            arrival_soc=car.initial_soc if visit.soc is None else visit.soc,
            target_soc=min(car.target_soc if visit.target_soc is None else visit.target_soc, car.max_soc),
            reported=is_reported,
        )
        for visit, is_reported in standing_visits(day, car, reports, calendar)
    ]
    inside = (s for s in stays if max(s.arrival_slot, 0) < min(s.departure_slot, day.slots))
    return tuple(sorted(inside, key=lambda stay: stay.arrival_slot))


def standing_visits(
    day: Day, car: Vehicle, reports: Sequence[Visit], calendar: Calendar
) -> Iterator[tuple[Visit, bool]]:
    """Those that no later one replaces, and whether each was reported. `reports` are in order of arrival."""
    usual = list(habits(day, car, calendar))
    visits = [*usual, *reports]
    for n, visit in enumerate(visits):
        if not any(visit.overlaps(later) for later in visits[n + 1 :]):
            yield visit, n >= len(usual)


def habits(day: Day, car: Vehicle, calendar: Calendar) -> Iterator[Visit]:
    if car.arrival is None or car.departure is None:
        return
    for arrives_on in (calendar.after(day, -1), day):
        if falls_on(arrives_on, car.days):
            leaves_on = arrives_on if car.departure > car.arrival else calendar.after(arrives_on)
            yield Visit(arrives_on.at(car.arrival), leaves_on.at(car.departure))
