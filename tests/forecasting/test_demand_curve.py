from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from commonwatt.calendar import Day
from commonwatt.forecasting.demand_curve import (
    Evidence,
    Learning,
    Observation,
    absorb,
    class_of,
    elasticities,
)

GUESS = -0.2
MOMENTS, RATIO = Learning(), Learning(method="ratio")


def day(n=0, first=date(2025, 6, 2)):
    """Holidays, so that all are of one type."""
    return Day(first + timedelta(days=n), ZoneInfo("Europe/Vienna"), holiday=True)


def seen(on, price, load, weight=1.0):
    return Observation(on, *(np.broadcast_to(value, on.slots) * 1.0 for value in (price, load, weight)))


def after(observations, learning=MOMENTS):
    evidence = Evidence()
    for observation in observations:
        evidence = absorb(evidence, observation, GUESS, learning)
    return evidence


def learned(observations, learning=MOMENTS, on=None):
    return elasticities(after(observations, learning), GUESS, learning)[class_of(on or day())]


def test_the_moments_are_smoothed_with_the_same_beta():
    evidence = after([seen(day(0), 0.5, -0.2), seen(day(1), -0.2, 0.1)])
    assert evidence.cross[class_of(day())] == approx(0.9 * 0.1 * -0.1 + 0.1 * -0.02)
    assert evidence.square[class_of(day())] == approx(0.9 * 0.1 * 0.25 + 0.1 * 0.04)


def test_the_papers_ratio_is_price_over_load():
    assert 1 / learned([seen(day(), 0.5, -0.25)], RATIO) == approx(-5 + 0.1 * (-2 + 5))


@pytest.mark.parametrize("learning", [MOMENTS, RATIO])
def test_days_without_a_coupon_or_a_meter_teach_and_erase_nothing(learning):
    first = [seen(day(), 0.5, -0.2)]
    quiet = [seen(day(1), 0.0, 0.3), seen(day(2), 0.5, 0.3, weight=0)]
    assert learned(first + quiet, learning).tolist() == learned(first, learning).tolist()


def test_a_day_is_applied_once_and_never_out_of_order():
    once = [seen(day(1), 0.5, -0.2)]
    assert after([*once, *once, seen(day(0), 0.5, -0.4)]).dump() == after(once).dump()


@pytest.mark.parametrize("learning", [MOMENTS, RATIO])
@pytest.mark.parametrize("load", [0.0, 0.3, -0.001, -3.0])
def test_the_elasticity_stays_negative_and_bounded(learning, load):
    found = learned([seen(day(n), 0.5, load) for n in range(60)], learning)
    assert ((found >= -1.5) & (found <= -0.05)).all()


@pytest.mark.parametrize("learning", [MOMENTS, RATIO])
def test_a_new_season_starts_from_what_the_last_one_showed(learning):
    summer = [seen(day(n), 0.5, -0.25) for n in range(60)]
    assert learned(summer, learning, on=day(120)) == approx(-0.5, abs=0.01)


def test_clean_evidence_tells_the_quarter_hours_apart():
    hidden = np.where(np.arange(96) < 48, -0.1, -0.6)
    assert learned([seen(day(n), 0.4, 0.4 * hidden) for n in range(60)]) == approx(hidden, abs=0.02)


def test_in_noise_the_moments_are_far_steadier_than_the_ratio():
    random = np.random.default_rng(1)
    prices = random.normal(0, 0.15, (44, 96))
    days = [seen(day(n), price, -0.35 * price + random.normal(0, 0.03, 96)) for n, price in enumerate(prices)]
    moments, ratio = (np.abs(learned(days, learning) + 0.35).mean() for learning in (MOMENTS, RATIO))
    assert moments < 0.02 < ratio / 3


@pytest.mark.parametrize("change_of_clock", [date(2025, 3, 30), date(2025, 10, 26)])
def test_a_day_of_92_or_100_slots_is_learned_by_the_wall_clock(change_of_clock):
    on = day(first=change_of_clock)
    square = after([seen(on, np.where(on.quarters == 72, 0.5, 0.0), -0.1)]).square[class_of(on)]
    assert np.flatnonzero(square).tolist() == [72]
