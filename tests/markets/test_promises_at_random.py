"""In every market, nothing that a member only claims or leaves undone raises a neighbour's bill."""

from typing import get_args

import numpy as np
import pytest
from pytest import approx

from commonwatt.assets.state import Stay
from commonwatt.community.community import Rule
from tests.markets.directrix.days import CAR, between, imbalance, told
from tests.markets.promises import BATTERY, MARKETS, POOLED, day_of, street

NEIGHBOURS = ("birch", "cedar")


def blocks(random, low, high):
    """Power that changes every two hours."""
    return random.uniform(low, high, 12).repeat(8)


def some_street(random):
    """Return its terms, its forecasts, and the connection meters as they are with no asset at work."""
    terms = {
        "rule": random.choice(get_args(Rule)),
        "grouped": random.random() < 0.5,
        "export_price": random.choice([0.05, -0.05]),
    }
    forecast = {
        name: blocks(random, 0.2, 2) - between(9, 16, random.choice([0, 5])) * (name != "ash")
        for name in ("ash", *NEIGHBOURS)
    }
    return terms, forecast, {name: kw + random.normal(0, 0.05, 96) for name, kw in forecast.items()}


def some_asset(random):
    """Return an asset of Ash's with any rating, what it does unsteered, a move, and what is claimed of it."""
    size, move_kw = random.choice([1, 10]), blocks(random, -4, 4) * (blocks(random, 0, 1) < 0.7)
    ratings = {"capacity_kwh": 15 * size, "charge_kw": 5 * size, "discharge_kw": 5 * size}
    match random.choice(["battery", "battery", "ev", "load", "pv"]):
        case "battery":
            return BATTERY | ratings, 0.0, move_kw, {"soc": {"ash-battery": random.random(97)}}
        case "ev":
            stays = {"ash-ev": (Stay(-8, 40, 0.1, 0.9, True), Stay(56, 120, random.random(), 1, True))}
            return CAR | ratings, 0.0, abs(move_kw) * between(10, 14, 0, 1), {"stays": stays}
        case "load":
            return {"kind": "load", "shift_kw": 4 * size}, 0.0, abs(move_kw), {}
        case _:
            return {"kind": "pv", "peak_kw": 9}, between(8, 18, -9), abs(move_kw) * between(8, 18, 1), {}


def bills(market, day):
    account = market.close(market.settle(day))
    if not market.has_margin:
        assert imbalance(account) == approx(0, abs=1e-8) == imbalance(market.close(market.estimate(day)))
    return {name: sum(lines.values()) for name, lines in account.lines.items()}


@pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)
def test_what_no_connection_meter_shows_moves_no_neighbours_bill(market, seeds=25):
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        (terms, forecast, kw), (asset, idle_kw, move_kw, known) = some_street(random), some_asset(random)
        name, is_planned = f"ash-{asset['kind']}", random.random() < 0.8
        says = [idle_kw, idle_kw + move_kw, blocks(random, -11, 11)][random.integers(3)]
        says = np.where(blocks(random, 0, 1) < random.choice([0, 0.3]), np.nan, says)
        orders = {name: told(idle_kw + move_kw, idle_kw, idle_kw)} if is_planned else None
        claimed = day_of(market, street([asset], **terms), kw | {name: says}, orders, forecast, **known)
        plain = day_of(market, street(**terms), kw, {} if is_planned else None, forecast)
        with_it, without = bills(market, claimed), bills(market, plain)
        assert [with_it[n] for n in NEIGHBOURS] == approx([without[n] for n in NEIGHBOURS], abs=1e-6), seed


@pytest.mark.parametrize("market", MARKETS.values(), ids=MARKETS)
def test_an_asset_that_half_obeys_costs_a_neighbour_no_more_than_the_energy_that_it_moved(market, seeds=12):
    """What it really draws may change what sharing is worth, as any demand does. Its promises may not."""
    for seed in range(seeds):
        random = np.random.default_rng([1, seed])
        (terms, forecast, kw), (asset, idle_kw, move_kw, known) = some_street(random), some_asset(random)
        name, did_kw = f"ash-{asset['kind']}", move_kw * random.choice([0.02, 0.4, 0.7])
        did_kw = did_kw * (blocks(random, 0, 1) < random.choice([0.2, 1]))
        kw["ash"] = kw["ash"] + idle_kw
        moved = kw | {"ash": kw["ash"] + did_kw}
        orders = {name: told(idle_kw + move_kw, idle_kw, idle_kw)}
        days = [
            day_of(
                market, street([asset], **terms), moved | {name: idle_kw + did_kw}, orders, forecast, **known
            ),
            *(day_of(market, street(**terms), each, {}, forecast) for each in (moved, kw)),
        ]
        with_it, *without = (bills(market, day) for day in days)
        for neighbour in NEIGHBOURS:
            assert with_it[neighbour] <= max(each[neighbour] for each in without) + 1e-4, seed


@pytest.mark.parametrize("market", POOLED.values(), ids=POOLED)
def test_the_ratings_and_the_charge_of_a_working_battery_move_no_bill(market, seeds=3):
    for seed in range(seeds):
        random = np.random.default_rng([2, seed])
        (terms, forecast, kw), move_kw = some_street(random), blocks(random, -3, 3)
        kw |= {"ash": kw["ash"] + move_kw, "ash-battery": move_kw}
        orders, found = {"ash-battery": told(move_kw * random.choice([1, 2]), 0, 0)}, []
        for size in (1, 10):
            people = street([BATTERY | {"capacity_kwh": 30 * size, "charge_kw": 6 * size}], **terms)
            soc = {"ash-battery": random.random(97)}
            found.append(bills(market, day_of(market, people, kw, orders, forecast, soc=soc)))
        assert found[0] == approx(found[1], abs=1e-4), seed
