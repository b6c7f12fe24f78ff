from datetime import date
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.calendar import SLOT_SECONDS, Calendar, Month, iso
from commonwatt.schema import Refused

ZONES = [
    "Europe/Vienna",
    "America/Los_Angeles",
    "Australia/Sydney",
    "Australia/Lord_Howe",
    "America/Santiago",
    "America/Havana",
    "Asia/Kathmandu",
]
calendars = st.sampled_from(ZONES).map(lambda name: Calendar(ZoneInfo(name)))


@pytest.mark.parametrize(
    ("zone", "day", "slots"),
    [
        ("Europe/Vienna", date(2025, 3, 30), 92),
        ("Europe/Vienna", date(2025, 10, 26), 100),
        ("Australia/Sydney", date(2025, 4, 6), 100),
        ("Australia/Sydney", date(2025, 10, 5), 92),
        ("Australia/Lord_Howe", date(2025, 10, 5), 94),
        ("America/Santiago", date(2025, 9, 7), 92),  # This day has no midnight.
        ("America/Havana", date(2025, 11, 2), 100),  # This one has two.
        ("Asia/Kathmandu", date(2025, 3, 30), 96),
    ],
)
def test_a_day_is_as_long_as_the_clocks_make_it(zone, day, slots):
    found = Calendar(ZoneInfo(zone)).day(day)
    assert found.slots == len(found.quarters) == slots


def test_a_time_that_the_clock_skips_comes_at_the_jump_and_a_repeated_one_the_first_time():
    calendar = Calendar(ZoneInfo("Europe/Vienna"))
    assert iso(calendar.day(date(2025, 3, 30)).at(150), calendar.zone) == "2025-03-30T03:00:00+02:00"
    assert iso(calendar.day(date(2025, 10, 26)).at(150), calendar.zone) == "2025-10-26T02:30:00+02:00"


def test_a_month_ends_at_local_midnight():
    start, end = Calendar(ZoneInfo("America/Los_Angeles")).span(Month(2017, 3))
    assert (iso(start), iso(end)) == ("2017-03-01T08:00:00+00:00", "2017-04-01T07:00:00+00:00")


@given(calendars, st.integers(2015, 2035), st.integers(1, 12))
def test_a_months_days_follow_each_other_with_no_gap_and_hold_their_own_instants(calendar, year, number):
    days, (start, end) = calendar.days_of(Month(year, number)), calendar.span(Month(year, number))
    assert [day.start for day in days] + [end] == [start] + [day.end for day in days]
    for day in days:
        assert day.slots * SLOT_SECONDS == day.end - day.start
        assert calendar.day_at(day.start) == calendar.day_at(day.end - 1) == day


@pytest.mark.parametrize("text", ["2017-13", "April", "2017", "2017-04-01", ""])
def test_what_is_not_a_month_is_refused(text):
    with pytest.raises(Refused, match="such as 2017-04"):
        Month.parse(text)
