from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt.calendar import Month
from commonwatt.markets.dynamic_nem import DynamicNemMarket
from commonwatt.markets.market import MarketDay
from commonwatt.settlement.statement import draw_up
from tests.builders import community, facts

ROOF = [{"id": "roof", "kind": "pv"}]


def in_slots(*kw, first=48):
    series = np.zeros(96)
    series[first : first + len(kw)] = kw
    return series


def settled(kw, prices=None, market=None, elm=None, **more):
    day = facts(elm or community(), kw=kw, fixed_prices=prices or {}, **more)
    return DynamicNemMarket.model_validate(market or {}).settle(MarketDay(day, None))


def test_members_pay_the_published_price_and_share_what_it_leaves_over():
    """Ash draws 3 kWh and Birch feeds in 1. At 0.20 they pay 0.40, but the grid charges 0.60."""
    account = settled({"ash": in_slots(12), "birch": in_slots(-4)}, {48: 0.2})
    assert account.lines["ash"] == pytest.approx({"energy": 0.6, "balancing": 0.15})
    assert account.lines["birch"] == pytest.approx({"energy": -0.2, "balancing": 0.05})
    assert account.figures["ash"]["cost_alone"] == pytest.approx(0.9)


def test_a_slot_with_no_published_price_has_that_of_the_metered_flow():
    account = settled({"ash": in_slots(12, 4, 4), "birch": in_slots(-4, -12, -4)})
    assert account.lines["ash"] == pytest.approx({"energy": 3 * 0.3 + 0.05 + 0.175, "balancing": 0})


def test_shared_solar_is_credited_by_shares_and_a_leavers_share_goes_to_the_others():
    members = [{"id": "ash"}, {"id": "birch"}, {"id": "cedar", "left": "2025-01-31"}]
    shares = {"shares": {"roof": {"ash": 1, "birch": 3, "cedar": 4}}}
    kw = {"ash": in_slots(16), "birch": 0, "roof": in_slots(-16)}
    account = settled(kw, {48: 0.1}, shares, community(members=members, supply=ROOF))
    assert account.lines["ash"] == pytest.approx({"energy": 0.4, "shared_solar": -0.1, "balancing": 0})
    assert account.lines["birch"]["shared_solar"] == pytest.approx(-0.3)


def test_the_surplus_gained_is_less_than_the_saving_as_alone_one_would_have_used_less():
    """At 0.15 the model has Ash at 4 x 1.15 kW, and alone 0.6 kW lower: a triangle of 0.6 x 0.15 / 2."""
    figures = settled({"ash": in_slots(4), "birch": in_slots(-4)}, {48: 0.15}).figures["ash"]
    assert figures["surplus_gain"] == pytest.approx(0.15 - 0.045 / 4)


def test_breaches_are_listed_against_the_envelope_of_their_slot():
    sent = np.full(96, np.nan)
    sent[48:50] = 1
    members = [{"id": "ash", "export_limit_kw": 3}, {"id": "birch"}]
    account = settled(
        {"ash": in_slots(-2, -1.5, -2, -3.05, -4), "birch": in_slots(6)},
        market={"envelope": {"import_limit_kw": 5, "export_limit_kw": 0}},
        elm=community(members=members),
        envelopes={"export_limit_kw": {"ash": sent}},
    )
    assert account.remarks == {
        "ash": ("Export was up to 1.0 kW beyond the envelope on 2025-06-04 at 12:00-12:30, 13:00-13:15.",),
        "birch": ("Import was up to 1.0 kW beyond the envelope on 2025-06-04 at 12:00-12:15.",),
    }
    assert (account.figures["ash"]["breach_slots"], account.figures["ash"]["breach_kwh"]) == (3, 2.5 / 4)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([date(2025, 3, 30), date(2025, 6, 4), date(2025, 10, 26)]))
def test_the_operator_ends_at_zero_whatever_the_meters_show(seed, on):
    random, elm = np.random.default_rng(seed), community(supply=ROOF)
    slots = elm.calendar.day(on).slots
    kw = {
        name: np.where(random.random(slots) < 0.3, np.nan, random.normal(0, 3, slots)) for name in elm.by_id
    }
    prices = {slot: random.uniform(0.05, 0.3) for slot in range(0, slots, 2)}
    account = settled(kw, prices, elm=elm, on=on)
    statement = draw_up(Month.of(on), elm.currency, account, has_margin=False)
    assert statement.billed == statement.costs["grid_bill"]
    for member, figures in account.figures.items():
        assert figures["surplus_gain"] <= figures["cost_alone"] - sum(account.lines[member].values()) + 1e-9


def test_both_directions_of_a_slot_count_for_its_balancing():
    """Ash draws 3 kWh. Birch draws 1 and feeds in 2, which is as much, so they halve the 0.20 left over."""
    day = facts(community(), kw={"ash": in_slots(12), "birch": in_slots(-8)}, fixed_prices={48: 0.2})
    day.energy.import_mwh[1, 48] = 1_000_000
    lines = DynamicNemMarket().settle(MarketDay(day, None)).lines
    assert (lines["ash"]["balancing"], lines["birch"]["balancing"]) == pytest.approx((0.1, 0.1))
