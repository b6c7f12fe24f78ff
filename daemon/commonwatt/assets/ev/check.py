"""A car draws power only during its stays, and leaves each with at least its target."""

from commonwatt.assets.check import ScheduleAudit
from commonwatt.assets.ev.settings import CarCase
from commonwatt.assets.store.check import check_charge, check_power
from commonwatt.schema import Floats


def check(car: CarCase, kw: Floats, audit: ScheduleAudit) -> float:
    spans = [(stay.arrival_slot, stay.departure_slot) for stay in car.stays]
    wear = sum(
        check_charge(car, kw, audit, stay.initial_soc, stay.target_soc, stay=span)
        for stay, span in zip(car.stays, spans, strict=True)
    )
    check_power(car, kw, audit, spans)
    return wear
