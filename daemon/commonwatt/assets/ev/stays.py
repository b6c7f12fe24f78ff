"""A car is on the plug as messages reported it, and otherwise by its habit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from commonwatt.assets.ev.settings import Vehicle
from commonwatt.assets.state import Stay
from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS, Calendar, Day, falls_on
from commonwatt.rules import CURRENT_RULES, Rules


class Visit(NamedTuple):
    arrival: int
    departure: int
    soc: float | None = None
    target_soc: float | None = None

    def overlaps(self, other: "Visit") -> bool:
        return self.arrival < other.departure and other.arrival < self.departure


def stays_on(
    day: Day, car: Vehicle, reports: Sequence[Visit], calendar: Calendar, rules: Rules = CURRENT_RULES
) -> tuple[Stay, ...]:
    """Return the stays that touch the day. Only whole slots on the plug count."""
    stays = [
        Stay(
            arrival_slot=day.slot(visit.arrival + SLOT_SECONDS - 1),
            departure_slot=day.slot(visit.departure),
            arrival_soc=car.initial_soc if visit.soc is None else visit.soc,
            target_soc=min(car.target_soc if visit.target_soc is None else visit.target_soc, car.max_soc),
            reported=is_reported,
        )
        for visit, is_reported in standing_visits(day, car, reports, calendar, rules)
    ]
    inside = (s for s in stays if max(s.arrival_slot, 0) < min(s.departure_slot, day.slots))
    return tuple(sorted(inside, key=lambda stay: stay.arrival_slot))


def standing_visits(
    day: Day, car: Vehicle, reports: Sequence[Visit], calendar: Calendar, rules: Rules = CURRENT_RULES
) -> Iterator[tuple[Visit, bool]]:
    """Yield the visits that no later one replaces, and whether each was reported.

    `reports` are in the order in which they were sent. One that was itself replaced replaces nothing, except
    under the first rules.
    """
    visits = [*((visit, False) for visit in habits(day, car, calendar)), *((each, True) for each in reports)]
    standing: list[tuple[Visit, bool]] = []
    replacing: list[Visit] = []
    for visit, is_reported in reversed(visits):
        if stands := not any(map(visit.overlaps, replacing)):
            standing.append((visit, is_reported))
        if stands or rules == Rules.FIRST:
            replacing.append(visit)
    return reversed(standing)


def deciding_span(day: Day, reports: Sequence[Visit]) -> tuple[int, int]:
    """Return the span in which a report can change the day's stays, as far as these reports show.

    It reaches over the habit's stays, the reports that overlap those, the later ones that overlap these in
    turn, and so on.
    """
    span = Visit(day.start - 2 * DAY_SECONDS, day.end + 2 * DAY_SECONDS)
    for report in reports:
        if report.overlaps(span):
            span = Visit(min(span.arrival, report.arrival), max(span.departure, report.departure))
    return span.arrival, span.departure


def habits(day: Day, car: Vehicle, calendar: Calendar) -> Iterator[Visit]:
    if car.arrival is None or car.departure is None:
        return
    for arrives_on in (calendar.after(day, -1), day):
        if falls_on(arrives_on, car.days):
            leaves_on = arrives_on if car.departure > car.arrival else calendar.after(arrives_on)
            yield Visit(arrives_on.at(car.arrival), leaves_on.at(car.departure))
