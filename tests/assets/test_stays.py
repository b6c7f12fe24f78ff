from datetime import date

from commonwatt.assets.ev.stays import Visit, stays_on
from commonwatt.rules import Rules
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


def test_a_car_leaves_by_the_wall_clock_after_a_short_or_a_long_night():
    nights = (ELM.calendar.day(on) for on in (date(2025, 3, 30), date(2025, 10, 26)))
    found = (stays_on(day, ELM.by_id["ash-ev"], (), ELM.calendar)[0] for day in nights)
    assert [stay.departure_slot / 4 for stay in found] == [6, 8]


def test_a_car_that_comes_on_tuesdays_is_still_there_on_wednesday_morning():
    people = community(members=[{"id": "ash", "assets": [CAR | {"days": ["tue"]}]}])
    (stay,) = stays_on(DAY, people.by_id["ash-ev"], (), people.calendar)
    assert (stay.arrival_slot, stay.departure_slot) == (-24, 28)


def test_a_report_that_was_replaced_replaces_nothing():
    lunch = Visit(DAY.at(12 * 60), DAY.at(13 * 60))
    slip, mended = Visit(DAY.at(8 * 60), DAY.end + 86400), Visit(DAY.at(8 * 60), DAY.at(9 * 60))
    assert spans(lunch, slip, mended) == [(-24, 28), (32, 36), (48, 52), (72, 124)]
    as_released = stays_on(DAY, ELM.by_id["ash-ev"], [lunch, slip, mended], ELM.calendar, Rules.FIRST)
    assert [stay.arrival_slot for stay in as_released] == [-24, 32]
