from datetime import date

import numpy as np

from tests.builders import community, description, facts

WEDNESDAY, SATURDAY = date(2025, 6, 4), date(2025, 6, 7)


def prices(price, on=WEDNESDAY, signal=None, **identity):
    elm = community(tariff={"import_price": price}, community=description()["community"] | identity)
    return facts(elm, on, signals={} if signal is None else {"import_price": signal}).import_price


def dear(**period):
    return {"price": 0.2, "periods": [{"price": 0.4, **period}]}


def test_a_period_can_begin_at_half_past():
    assert np.flatnonzero(prices(dear(**{"from": "16:30", "to": "17:15"})) == 0.4).tolist() == [66, 67, 68]


def test_a_period_can_cross_midnight():
    assert np.flatnonzero(prices(dear(**{"from": "23:45", "to": "00:30"})) == 0.4).tolist() == [0, 1, 95]


def test_periods_follow_the_wall_clock_when_it_changes():
    night = dear(**{"from": "02:00", "to": "04:00"})
    assert (prices(night, date(2025, 10, 26)) == 0.4).sum() == 12
    assert (prices(night, date(2025, 3, 30)) == 0.4).sum() == 4


def test_a_period_can_hold_on_some_days_and_months_only():
    assert prices(dear(days=["wed"]))[0] == prices(dear(days=["rest_day"]), SATURDAY)[0] == 0.4
    assert prices(dear(days=["workday"]), SATURDAY)[0] == prices(dear(months=[12, 1, 2]))[0] == 0.2


def test_a_public_holiday_is_not_its_weekday():
    whit_monday = {"on": date(2025, 6, 9), "holidays": {"country": "AT"}}
    assert prices(dear(days=["mon"]), **whit_monday)[0] == 0.2
    assert prices(dear(days=["holiday"]), **whit_monday)[0] == 0.4


def test_a_feed_is_scaled_and_the_tariff_fills_its_gaps():
    feed = {"price": 0.3, "feed": True, "feed_factor": 0.001, "feed_markup": 0.1}
    found = prices(feed, signal=np.array([50.0, -150.0] + [np.nan] * 94))
    assert found[:3].round(9).tolist() == [0.15, -0.05, 0.3]


def test_a_signal_changes_no_tariff_that_has_not_asked_for_it():
    assert prices(0.3, signal=np.full(96, 9.0))[0] == 0.3


def test_a_new_tariff_does_not_reprice_the_days_before_it():
    elm = community(tariff=[{"import_price": 0.3}, {"from": "2025-06-05", "import_price": 0.5}])
    assert [facts(elm, date(2025, 6, day)).import_price[0] for day in (4, 5)] == [0.3, 0.5]
