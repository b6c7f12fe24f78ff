from datetime import date

from commonwatt.metering.stays import Visit, stays_on
from tests.builders import community

CAR = {"kind": "ev", "capacity_kwh": 50, "charge_kw": 11, "arrival": "18:00", "departure": "07:00"}
ELM = community(members=[{"id": "ash", "assets": [CAR]}])
DAY = ELM.calendar.day(date(2025, 6, 4))


def spans(*reports):
    found = stays_on(DAY, ELM.by_id["ash-ev"], reports, ELM.calendar)
    return [(stay.arrival_slot, stay.departure_slot) for stay in found]


def test_a_car_that_stays_overnight_is_there_at_both_ends_of_the_day():
    assert spans() == [(-24, 28), (72, 124)]


def test_a_report_replaces_the_habit_and_a_newer_one_replaces_it():
    first, second = Visit(DAY.at(17 * 60), DAY.end + 3600), Visit(DAY.at(17 * 60), DAY.at(22 * 60))
    assert spans(first) == [(-24, 28), (68, 100)]
    assert spans(first, second) == [(-24, 28), (68, 88)]


def test_only_whole_slots_on_the_plug_count():
    assert spans(Visit(DAY.at(600) + 60, DAY.at(660) - 60))[1] == (41, 43)
