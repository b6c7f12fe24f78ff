"""Each stay of a car is one row of the stores."""

from commonwatt.assets.ev.settings import CarCase
from commonwatt.assets.store.model import Spell


def rows(car: CarCase, slots: int) -> list[Spell]:
    return [
        Spell(car, stay.initial_soc, stay.target_soc, stay=(stay.arrival_slot, stay.departure_slot))
        for stay in car.stays
    ]
