from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from commonwatt.assets.state import Orders
from commonwatt.community.bids import BidPoint
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.dynamic_nem import DynamicNemMarket
from commonwatt.markets.market import MarketDay
from commonwatt.rules import Rules
from tests.builders import community, facts

MARKET, SLOT = DynamicNemMarket(), 48
CAR = {"kind": "ev", "capacity_kwh": 60, "charge_kw": 11}


def only(value, otherwise=np.nan):
    return np.where(np.arange(96) == SLOT, value, otherwise)


def bidding(*points):
    curve = tuple(BidPoint(price=price, kw=kw) for price, kw in points)
    return {"cedar": tuple(curve if slot == SLOT else None for slot in range(96))}


def day(cedar_kw, price=0.3, cedar=None, kw=None, **more):
    """Ash draws 4 kW and Birch feeds in 12."""
    elm = community(members=[{"id": "ash"}, {"id": "birch"}, {"id": "cedar", **(cedar or {})}])
    kw = {"ash": 4, "birch": -12, "cedar": cedar_kw} | (kw or {})
    return facts(elm, kw={name: only(each) for name, each in kw.items()}, fixed_prices={SLOT: price}, **more)


def line(known, name="balancing"):
    return [lines.get(name, 0) for lines in MARKET.settle(MarketDay(known, None)).lines.values()]


@pytest.mark.parametrize("claim", [{"bids": bidding((1, 10))}, {"received_kw": {"cedar": only(10)}}])
def test_whoever_left_their_claim_bears_the_balancing_and_makes_good_the_price(claim):
    """The grid pays 0.05 for the 2 kWh that were credited at 0.30, and Ash paid 0.25 too much for 1 kWh."""
    known = day(0, **claim)
    assert line(known) == approx([0, 0, 0.5])
    assert line(known, "price_refund") == approx([-0.25, 0, 0.25])
    assert list(MARKET.settle(MarketDay(known, None)).remarks) == ["cedar"]
    rates = MARKET.rates(MarketDay(known, None), known.members[2])
    assert rates["off_claim_kwh"] @ rates["balancing_per_off_claim_kwh"] == approx(0.5)

    first = replace(known, community=known.community.under(Rules.FIRST))
    assert line(first) == approx([0.125, 0.375, 0]) and line(first, "price_refund") == [0, 0, 0]


def test_a_member_answers_for_no_more_energy_than_they_were_off():
    """Cedar's 0.5 kWh cost 0.125. The other 0.375 goes by metered energy."""
    assert line(day(0, bids=bidding((1, 2)))) == approx([0.375 / 4, 0.375 * 3 / 4, 0.125])


@pytest.mark.parametrize(
    "kept",
    [
        {"bids": bidding((1, 4))},
        {"bids": bidding((0.2, 6), (0.4, 2))},
        {"bids": bidding((0.3, 9), (0.3, 1))},
        {"bids": bidding((1, 1))},
        {"bids": bidding((1, 9)), "cedar": {"import_limit_kw": 4}},
        {"bids": bidding((1, 4)), "cedar": {"assets": [CAR]}, "kw": {"cedar-ev": 4}},
        {"bids": bidding((1, 7)), "cedar": {"assets": [{"kind": "pv"}]}, "kw": {"cedar-pv": -3}},
        {"received_kw": {"cedar": only(6)}, "orders": {"cedar": Orders(only(4), only(6), only(4))}},
    ],
    ids=["flat", "sloped", "step", "helped", "envelope", "car", "sun", "answered"],
)
def test_a_claim_that_was_kept_or_whose_miss_helped_costs_nothing_more(kept):
    assert line(day(4, **kept)) == approx([0.05, 0.15, 0.05])
    assert line(day(4, **kept), "price_refund") == [0, 0, 0]


@pytest.mark.parametrize("read", [{}, {"cedar-pv": -8}])
def test_a_forecast_of_the_sun_bears_balancing_and_no_refund(read):
    roof = {"assets": [{"kind": "pv", "peak_kw": 8}], "kwh_per_day": 0}
    known = day(-8, cedar=roof, kw={"birch": 0, **read}, received_kw={"cedar-pv": only(2)})
    assert line(known) == approx([0, 0, 0.25]) and line(known, "price_refund") == [0, 0, 0]


def test_a_bid_that_was_left_out_of_the_price_brings_no_refund():
    known = day(0, bids=bidding((1, 100)), orders={"cedar": Orders(only(0), only(0), only(0))})
    assert line(known, "price_refund") == [0, 0, 0]


@pytest.mark.parametrize(
    "said",
    [{"kw": {"cedar-load": 1000}}, {"kw": {"cedar-pv": -1000}}, {"received_kw": {"cedar-pv": only(1000)}}],
)
def test_absurd_words_about_an_asset_do_not_undo_the_refund(said):
    assets = [{"kind": "pv", "peak_kw": 1}, {"kind": "load"}]
    known = day(0, cedar={"assets": assets}, bids=bidding((1, 10)), **said)
    assert line(known, "price_refund") == approx([-0.25, 0, 0.25])


@pytest.mark.parametrize(("slots_late", "refund"), [(-12, 0), (4, 0), (13, 0.25)])
def test_a_forecast_that_only_missed_the_time_bears_balancing_and_no_refund(slots_late, refund):
    drawn_kw = np.where(np.arange(96) == SLOT + slots_late, 10.0, 0.0)
    kw = {"ash": only(4), "birch": only(-12), "cedar": drawn_kw}
    known = facts(day(0).community, kw=kw, fixed_prices={SLOT: 0.3}, received_kw={"cedar": only(10)})
    assert line(known) == approx([0, 0, 0.5])
    assert line(known, "price_refund") == approx([-refund, 0, refund])


def test_a_gap_in_the_readings_brings_no_refund():
    assert line(day(np.nan, bids=bidding((1, 10))), "price_refund") == [0, 0, 0]


def totals(elm, kw, bids):
    """The price is fixed on a perfect forecast and these bids, and every member then draws `kw`."""
    forecast = {name: only(each, 0.0) for name, each in kw.items()}
    price = MARKET.fix_price(Outlook(facts(elm, bids=bids), SLOT, forecast))
    known = facts(elm, kw=forecast, bids=bids, fixed_prices={SLOT: price})
    account = MARKET.settle(MarketDay(known, None))
    paid = {name: sum(lines.values()) for name, lines in account.lines.items()}
    assert sum(paid.values()) == approx(account.costs["grid_bill"], abs=1e-9)
    return price, account.lines


@pytest.mark.parametrize("seed", range(40))
def test_no_neighbour_pays_more_for_energy_because_of_a_false_bid(seed):
    """A price between the tariff's two counts on an answer that they do not give, which leaves balancing."""
    random = np.random.default_rng(seed)
    kw = {f"h{n}": random.uniform(-8, 6) for n in range(random.integers(2, 7))}
    kw["cedar"] = random.choice([0, 8])
    elm = community(members=[{"id": name} for name in kw])
    claimed = kw["cedar"] + random.uniform(4, 20) if random.random() < 0.7 or not kw["cedar"] else 0
    fair_price, _ = totals(elm, kw, {})
    price, lines = totals(elm, kw, bidding((1, claimed)))
    for name in kw.keys() - {"cedar"}:
        assert lines[name]["energy"] + lines[name].get("price_refund", 0) <= fair_price * kw[name] / 4 + 1e-5
        if {price, fair_price} <= {0.05, 0.3}:
            assert lines[name]["balancing"] == approx(0)


@pytest.mark.parametrize("seed", range(10))
def test_the_operator_ends_at_zero_whatever_was_claimed_and_metered(seed):
    random = np.random.default_rng(seed)
    assets = [{"kind": "pv", "peak_kw": 5}, {"kind": "load", "shift_kw": 1}, CAR]
    members = [{"id": "ash"}, {"id": "birch", "assets": assets}, {"id": "cedar", "assets": assets}]
    elm = community(members=members, supply=[{"id": "roof", "kind": "pv"}])

    def gappy(low, high):
        return np.where(random.random(96) < 0.3, np.nan, random.uniform(low, high, 96))

    curves = [None, (BidPoint(price=0.1, kw=9), BidPoint(price=0.3, kw=2))]
    known = facts(
        elm,
        kw={name: gappy(-6, 6) for name in elm.by_id},
        received_kw={name: gappy(0, 8) for name in ("birch", "birch-pv", "cedar", "cedar-load")},
        bids={"cedar": tuple(curves[n] for n in random.integers(0, 2, 96))},
        orders={name: Orders(gappy(-3, 3), gappy(-3, 3), gappy(-3, 3)) for name in ("cedar", "birch-pv")},
        fixed_prices={slot: random.uniform(0, 0.35) for slot in range(0, 96, 2)},
    )
    account = MARKET.settle(MarketDay(known, None))
    assert sum(sum(lines.values()) for lines in account.lines.values()) == approx(account.costs["grid_bill"])
    assert sum(line(known, "price_refund")) == approx(0)
    first = replace(known, community=elm.under(Rules.FIRST))
    assert line(known)[0] <= line(first)[0] + 1e-9 and line(known, "price_refund")[0] <= 0
