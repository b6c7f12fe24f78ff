"""The demo's simulated people use energy, drive, and answer a price."""

from collections.abc import Mapping
from zlib import crc32

import numpy as np

from commonwatt.assets.equipment import Equipment
from commonwatt.assets.ev.settings import Vehicle, cars_among
from commonwatt.assets.ev.stays import Visit, habits, stays_on
from commonwatt.assets.simulation import Setpoint
from commonwatt.calendar import SLOT_HOURS, SLOT_SECONDS, Day
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.forecasting.standard import household_kw
from commonwatt.schema import Floats
from commonwatt_adapters.simulation.devices import UnsteeredDay
from commonwatt_adapters.simulation.weather import Weather, drifting, weather_on

# The daemon is never told this. It has to learn it from the meters.
HIDDEN_ELASTICITY = -0.35
WHIM = 0.25
SETPOINT_ERROR = 0.03
SETPOINTS_MISSED = 0.02


class Street:
    def __init__(self, community: Community) -> None:
        self._community, self._random = community, np.random.default_rng(0)
        self._equipment = [
            *(asset for member in community.members for asset in member.assets),
            *community.supply,
        ]

    def conditions(self, day: Day, price: Floats | None) -> UnsteeredDay:
        """Return the day without set-points. `price` is what any coupons make of the tariff."""
        retail = self._community.tariff_on(day.date).import_prices(day, {})
        answer = 1.0 if price is None else 1 + HIDDEN_ELASTICITY * (price / retail - 1)
        kw = {name: -made for name, made in self._available_kw(day, weather_on(day)[0]).items()}
        kw |= {
            a.id: np.full(day.slots, a.configured_kw)
            for a in self._installed(day)
            if a.configured_kw is not None
        }
        for member in self._community.members:
            kw[member.id] = answer * _use_kw(member, day) + sum(kw.get(a.id, 0.0) for a in member.assets)
        calendar = self._community.calendar
        stays = {
            car.id: stays_on(day, car, self.visits(car, day), calendar)
            for car in cars_among(self._installed(day))
        }
        return UnsteeredDay(kw, stays, day)

    def forecasts_kw(self, day: Day) -> dict[str, Floats]:
        return self._available_kw(day, weather_on(day)[1])

    def directrix(self, day: Day) -> Floats:
        """The grid operator would like demand to follow the region's sun and wind."""
        forecast = weather_on(day)[1]
        shape = 0.5 + forecast.pv + forecast.wind
        return shape / float(shape.sum())

    def export_limits_kw(self, day: Day) -> dict[str, Floats]:
        """The grid operator narrows the envelopes of solar roofs as the region's sun rises."""
        limit_kw = (5 - 4.5 * weather_on(day)[1].pv).round(1)
        roofs = (
            m for m in self._community.members if any(a.is_weather_driven for a in m.on(day.date).assets)
        )
        return {member.id: limit_kw for member in roofs if member.export_limit_kw is None}

    def arrivals(self, day: Day, slot: int) -> dict[str, Visit]:
        visits = (
            (car.id, visit) for car in cars_among(self._installed(day)) for visit in self.visits(car, day)
        )
        return {car: visit for car, visit in visits if visit.arrival == day.instant(slot)}

    def visits(self, car: Vehicle, day: Day) -> list[Visit]:
        """Return visits that are up to an hour off the habit, with more or less charge than usual."""
        visits = []
        for usual in habits(day, car, self._community.calendar):
            random = np.random.default_rng([usual.arrival, crc32(car.id.encode())])
            early, late = (SLOT_SECONDS * random.integers(-4, 5, 2)).tolist()
            soc = float(np.clip(car.initial_soc + random.normal(0, 0.05), 0, 1).round(2))
            visits.append(Visit(usual.arrival + early, usual.departure + late, soc, car.target_soc))
        return visits

    def obey(self, setpoints: Mapping[str, Setpoint]) -> dict[str, Setpoint]:
        """Members' devices are a little off, and now and then they miss an order."""
        followed: dict[str, Setpoint] = {}
        plants = {plant.id for plant in self._community.supply}
        for name, order in sorted(setpoints.items()):
            error_kw = order["change_kw"] * self._random.normal(0, SETPOINT_ERROR)
            if name in plants or self._random.random() > SETPOINTS_MISSED:
                followed[name] = {key: order[key] + error_kw for key in ("power_kw", "change_kw")}
        return followed

    def _installed(self, day: Day) -> list[Equipment]:
        return [each for each in self._equipment if each.holds_on(day.date)]

    def _available_kw(self, day: Day, weather: Weather) -> dict[str, Floats]:
        plants = (each for each in self._installed(day) if each.is_weather_driven)
        return {
            plant.id: plant.rated_kw * (weather.pv if plant.follows_sun else weather.wind) for plant in plants
        }


def _use_kw(member: Member, day: Day) -> Floats:
    """Return the standard profile, shifted in time by each home, and varied at random by day."""
    home = crc32(member.id.encode())
    habit = np.roll(household_kw(day, member.kwh_per_day), home % 9 - 4)
    whims = drifting(np.random.default_rng([day.date.toordinal(), home]), day.slots, 2 * SLOT_HOURS)
    use: Floats = habit * np.exp(WHIM * whims - WHIM**2 / 2)
    return use
