"""Days of the coupon market, and a simulated street that answers coupons by a hidden elasticity."""

from datetime import date, timedelta

import numpy as np

from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.coupon import CouponMarket
from commonwatt.markets.market import Lesson, MarketDay, Planned
from commonwatt.solver.outcome import Limits
from tests.builders import community, facts

TODAY = date(2025, 6, 4)
CHP = {"id": "chp", "kind": "thermal", "min_kw": 1, "max_kw": 4, "cost_per_kwh": 0.2}
WIND = {"id": "wind", "kind": "wind", "peak_kw": 50}


def market(**settings):
    return CouponMarket.model_validate({"kind": "coupon", **settings})


def outlook(people, on=TODAY, forecast=None, elapsed=0, **known):
    """Members are forecast at 1 kW, and all else at nothing, unless `forecast` says otherwise."""
    day = facts(people, on, **known)
    usual = dict.fromkeys(people.by_id, 0.0) | {member.id: 1.0 for member in people.members}
    whole = {
        name: np.broadcast_to(kw, day.day.slots) * 1.0 for name, kw in (usual | (forecast or {})).items()
    }
    return Outlook(day, elapsed, whole)


def planned(rules, view, history=(), lesson=None):
    """Through JSON, as the ledger holds it."""
    case = rules.case_with_history(view, history, lesson)
    case = rules.case_type.model_validate_json(case.model_dump_json(by_alias=True))
    plan = rules.plan(case, Limits())
    return Planned(case, rules.plan_type.model_validate_json(plan.model_dump_json(by_alias=True)))


def simulate(rules, wind_kw, *, days, hidden=-0.35, noise=0.3, lead=14, silent=0.0, members=None, seed=0):
    """The lesson of each month. `lead` days are metered before the first plan, on 1 May.

    `wind_kw(random, usual)` is a day's wind, given the street's usual demand. `noise` is how much a home's
    demand varies, in spells of an hour, and `silent` is the chance that a meter sends nothing on a day.
    """
    random = np.random.default_rng(seed)
    people = community(members=members or [{"id": f"h{n}"} for n in range(12)], supply=[WIND])
    history, lessons = [], [None]
    for n in range(-lead, days):
        on = date(2025, 5, 1) + timedelta(days=n)
        day, homes = people.calendar.day(on), people.members_on(on)
        usual = 1 + 0.4 * np.sin(day.quarters / 96 * 4 * np.pi)
        plan, answer = None, 1.0
        if n >= 0:
            view = outlook(people, on, {"wind": wind_kw(random, len(homes) * usual)})
            plan = planned(rules, view, history[-35:], lessons[-1])
            answer = 1 + hidden * (plan.plan.equivalent_price / 0.30 - 1)
        kw = {
            home.id: usual * answer * random.lognormal(0, noise, 24)[day.quarters // 4]
            for home in homes
            if random.random() >= silent
        }
        history.append(MarketDay(facts(people, on, kw), plan))
        if n >= 0 and (n == days - 1 or (on + timedelta(days=1)).day == 1):
            lesson = rules.learn(lessons[-1], history[-66:])
            lessons.append(Lesson.model_validate_json(lesson.model_dump_json()))
    return lessons[1:], history


def gusty(random, usual):
    """From calm to twice the demand, changing every three hours."""
    return usual * np.repeat(random.uniform(0, 2, 8), 12)


def gale(random, usual):
    """So much that the coupon is at its cap in every slot of every day."""
    return 3 * usual


def steady(random, usual):
    """A little more than the demand, so that the coupon varies only with the error of the baseline."""
    return 1.1 * usual
