from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from commonwatt.calendar import Day
from commonwatt.settlement.allocation import NettingGame, TableGame, allocate, netting
from commonwatt_adapters.sources.files.meters.reader import read_meter_file
from tests.settlement.allocation.definitions import RULES, by_definition, homes

SAMPLED_RULES = [rule for rule in RULES if rule != "proportional"]
prices = arrays(float, 4, elements=st.integers(-20, 50).map(lambda cents: cents / 100))


@pytest.fixture
def sampling(monkeypatch):
    """Sample games that are small enough to be known exactly too."""

    def sampled(game, rule, labels, seed=0):
        with monkeypatch.context() as patch:
            patch.setattr(netting, "WIDEST_EXACT", 0)
            patch.setattr(netting, "ALWAYS_EXACT", 0)
            patch.setattr(netting, "MOST_ORDERS", 32)
            return allocate(game, rule, labels, seed=seed)

    return sampled


def test_a_coalition_pays_for_its_net_energy_slot_by_slot():
    game = NettingGame([[3, -1], [-1, -1], [5, 5]], [0.30, 0.40], [0.05, 0.10])
    assert game.cost(np.array([0, 1])) == pytest.approx(2 * 0.30 - 2 * 0.10)


def test_scarce_solar_earns_its_owner_most_of_the_saving():
    # The seller saves 0.30 in the four orders of six in which a buyer is there first.
    shares = allocate(NettingGame([[-1], [1], [1]], 0.40, 0.10), "shapley", [None] * 3).shares
    assert shares == pytest.approx([-0.10 - 0.20, 0.40 - 0.05, 0.40 - 0.05])


@pytest.mark.parametrize("rule", RULES)
def test_where_all_draw_or_all_feed_in_each_pays_its_own_bill(rule):
    result = allocate(NettingGame([[1, -2], [3, -1], [2, 0]], 0.30, 0.05), rule, ["a", "a", None])
    assert result.shares == pytest.approx([0.20, 0.85, 0.60])


@given(st.sampled_from(RULES), arrays(float, (5, 4), elements=st.integers(-3, 3)), prices, prices)
def test_any_prices_even_negative_or_inverted_are_divided_as_defined(rule, net, import_price, export_price):
    labels, metered = ["a", "a", None, "b", "b"], np.arange(1.0, 6.0)
    game = NettingGame(net, import_price, export_price, metered)

    def bill(players):
        together = net[list(players)].sum(axis=0)
        return together @ np.where(together > 0, import_price, export_price)

    result = allocate(game, rule, labels)
    assert result.alone == pytest.approx([bill([player]) for player in range(5)], abs=1e-9)
    assert result.shares == pytest.approx(by_definition(bill, rule, labels, metered), abs=1e-9)


@pytest.mark.parametrize("rule", RULES)
def test_eleven_homes_pay_what_the_table_of_all_their_coalitions_gives(rule):
    game, labels = NettingGame(homes(11), 0.30, 0.05), [*"aaaaabbb", None, None, None]
    coalitions = (np.flatnonzero(bits >> np.arange(11) & 1) for bits in range(1, 2**11))
    table = TableGame({frozenset(each.tolist()): game.cost(each) for each in coalitions}, game.metered_kwh)
    assert allocate(game, rule, labels).shares == pytest.approx(allocate(table, rule, labels).shares)


def test_hours_split_into_quarters_cost_the_same_at_their_mean_price():
    hourly, price = homes(6), np.random.default_rng(0).uniform(0.1, 0.5, (24, 4))
    quarters = NettingGame(np.repeat(hourly / 4, 4, axis=1), price.ravel(), 0.05)
    hours = NettingGame(hourly, price.mean(axis=1), 0.05)
    split, whole = (allocate(game, "shapley", [None] * 6).shares for game in (quarters, hours))
    assert split == pytest.approx(whole)


@pytest.mark.parametrize("rule", ["owen", "owen_classic", "shapley", "proportional"])
@pytest.mark.parametrize("seed", range(5))
def test_nobody_pays_more_than_alone_while_import_is_dearer_than_export(rule, seed):
    result = allocate(NettingGame(homes(9, seed), 0.30, 0.05), rule, [*"aaabbcc", None, None])
    assert (result.shares <= result.alone + 1e-9).all()


@pytest.mark.parametrize("rule", SAMPLED_RULES)
def test_sampled_shares_are_off_by_about_their_standard_error_and_add_up(rule, sampling):
    game, labels = NettingGame(homes(14), 0.30, 0.05), [*"aaaabbbbccc", None, None, None]
    exact = allocate(game, rule, labels).shares
    results = [sampling(game, rule, labels, seed) for seed in range(12)]
    misses = np.array([(result.shares - exact) / result.standard_error for result in results])
    assert 0.7 < np.sqrt(np.mean(misses**2)) < 1.3
    assert np.mean(np.abs(misses) < 3) > 0.97
    assert [result.shares.sum() for result in results] == pytest.approx([exact.sum()] * 12, abs=1e-9)


def test_a_seed_gives_the_same_sample_again_and_another_seed_does_not(sampling):
    game, labels = NettingGame(homes(10), 0.30, 0.05), [None] * 10
    first, again, other = (sampling(game, "shapley", labels, seed).shares.tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_twins_among_three_hundred_homes_pay_the_same_within_their_error():
    game = NettingGame(np.tile(homes(150), (2, 1)), 0.30, 0.05)
    result = allocate(game, "shapley", [None] * 300)
    shares, errors = result.shares.reshape(2, 150), result.standard_error.reshape(2, 150)
    assert (np.abs(shares[0] - shares[1]) < 4 * np.hypot(*errors)).all()
    assert errors.max() < 0.01
    assert result.shares.sum() == pytest.approx(game.cost(np.arange(300)), abs=1e-8)


@pytest.mark.parametrize(("net", "price"), [([[np.nan]], 0.30), ([[1.0]], np.inf)])
def test_an_unknown_energy_or_price_is_not_divided(net, price):
    with pytest.raises(ValueError, match="finite energy and price"):
        NettingGame(net, price, 0.05)


def test_the_seventeen_homes_owe_their_known_bill_for_april(shared):
    zone = ZoneInfo("America/Los_Angeles")
    start, end = (Day(date(2017, month, 1), zone).start for month in (4, 5))
    histories = read_meter_file(shared / "data/homes/homes.csv.gz", zone).histories
    net = [(h.import_mwh - h.export_mwh)[(start <= h.start) & (h.start < end)] / 1e6 for h in histories]
    result = allocate(NettingGame(net, 0.30, 0.05), "shapley", [None] * 17)
    assert result.shares.sum() == pytest.approx(1117.35, abs=0.005)
    assert (histories[0].name, result.shares[0]) == ("b01", pytest.approx(73.16, abs=0.005))
    assert not result.standard_error.any()
