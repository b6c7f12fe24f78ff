from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from commonwatt.markets.market import MarketDay
from commonwatt.metering.energy import Quality
from tests.builders import community, facts
from tests.markets.coupon.days import gale, gusty, market, outlook, planned, simulate, steady


def elasticity(lesson):
    return np.array([curve["elasticity"] for curve in lesson.curves.values()])


@pytest.fixture(scope="module")
def two_months():
    return simulate(market(), gusty, days=61)


def test_twelve_noisy_homes_give_away_their_elasticity_in_two_months(two_months):
    learned = elasticity(two_months[0][-1])
    assert learned.mean() == approx(-0.35, abs=0.02)
    assert learned == approx(-0.35, abs=0.12)


def test_the_next_plan_uses_what_was_learned(two_months):
    lessons, history = two_months
    view = outlook(history[-1].facts.community, date(2025, 7, 1))
    plan = planned(market(), view, history[-35:], lessons[-1])
    assert market().announce(view, plan).figures["elasticity"] == approx(-0.35, abs=0.03)


def test_the_curve_shown_passes_through_the_baseline_at_the_retail_price(two_months):
    lessons, history = two_months
    curve = lessons[-1].curves["workday/jun-aug"]
    assert curve["slope"] * history[-1].planned.case.baseline_kw + curve["intercept"] == approx(0.30)
    assert (curve["slope"] < 0).all()


def test_learning_a_month_again_changes_nothing(two_months):
    lessons, history = two_months
    assert market().learn(lessons[-1], history).model_dump() == lessons[-1].model_dump()


def test_days_never_planned_teach_nothing(two_months):
    assert market().learn(None, two_months[1][:14]) is None


def test_slots_spread_from_a_long_reading_teach_nothing(two_months):
    def spread(day):
        energy = replace(day.facts.energy, quality=np.minimum(day.facts.energy.quality, Quality.SPREAD))
        return replace(day, facts=replace(day.facts, energy=energy))

    assert elasticity(market().learn(None, [spread(day) for day in two_months[1][:30]])) == approx(-0.2)


def test_it_converges_when_the_coupon_is_the_same_every_day():
    lessons, history = simulate(market(), gale, days=61)
    assert np.ptp([day.planned.plan.coupons for day in history[14:45]]) < 1e-9
    assert elasticity(lessons[-1]).mean() == approx(-0.35, abs=0.03)


def test_it_converges_on_similar_coupons_with_no_history_from_before_them():
    def breeze(random, usual):
        return usual * random.uniform(1.05, 1.15)

    lessons, _ = simulate(market(), breeze, days=61, lead=0, noise=0.1)
    assert elasticity(lessons[-1]).mean() == approx(-0.35, abs=0.03)


def test_errors_of_the_baseline_do_not_pass_for_a_response():
    lessons, _ = simulate(market(), steady, days=92, noise=0.1)
    assert elasticity(lessons[-1]).mean() == approx(-0.35, abs=0.04)


def test_silent_meters_and_changes_of_membership_do_not_mislead():
    members = [{"id": f"h{n}"} for n in range(6)]
    members += [{"id": f"new{n}", "joined": "2025-05-12"} for n in range(8)]
    members += [{"id": f"old{n}", "left": "2025-05-20"} for n in range(3)]
    lessons, _ = simulate(market(), gusty, days=31, hidden=-0.6, silent=0.3, members=members)
    assert elasticity(lessons[-1]).mean() == approx(-0.6, abs=0.04)


@pytest.mark.parametrize("panels", ["metered", "forecast"])
def test_sunshine_that_raises_coupons_and_lowers_import_does_not_hide_the_response(panels):
    people = community(members=[{"id": "ash", "assets": [{"kind": "pv"}]}, {"id": "birch"}])
    random, history = np.random.default_rng(0), []
    for n in range(30):
        on, sun = date(2025, 6, 1) + timedelta(days=n), np.repeat(random.uniform(0, 4, 8), 12)
        view = outlook(people, on, {"ash-pv": sun}, received_kw={"ash-pv": sun})
        plan = planned(market(), view, history)
        use = 1 - 0.35 * (plan.plan.equivalent_price / 0.30 - 1)
        kw = {"ash": use - sun, "birch": use} | ({"ash-pv": -sun} if panels == "metered" else {})
        history.append(MarketDay(facts(people, on, kw, received_kw={"ash-pv": sun}), plan))
    assert elasticity(market().learn(None, history)) == approx(-0.35, abs=0.02)
