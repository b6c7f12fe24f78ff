import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.settlement.allocation import BUDGET, FlexibleGame, allocate
from tests.settlement.allocation.definitions import RULES, Batteries, homes


def street(players, seed=1):
    """Two homes in three have a battery."""
    sizes = np.random.default_rng(seed).uniform(2, 8, players)
    return Batteries(homes(players, seed), sizes * (np.arange(players) % 3 > 0))


@pytest.mark.parametrize("rule", ["shapley", "owen", "owen_classic", "owen_bilateral"])
def test_a_battery_that_stores_a_neighbours_solar_earns_half_of_the_saving(rule):
    result = allocate(Batteries([[-2, 2], [0, 0]], [0, 2]).game, rule, [None, None])
    assert result.alone == pytest.approx([0.50, 0])
    assert result.shares == pytest.approx([0.25, -0.25])


@pytest.mark.parametrize("rule", RULES)
def test_without_flexible_players_nothing_is_solved(rule):
    batteries, labels = Batteries(homes(6), [0] * 6), [*"aabb", None, None]
    shares = allocate(batteries.game, rule, labels).shares
    assert shares == pytest.approx(allocate(batteries.netting, rule, labels).shares)
    assert not batteries.solves


def test_flexible_players_may_be_given_by_their_indices():
    batteries = street(4)
    by_index = FlexibleGame(batteries.netting, batteries.solve, [1, 2])
    listed, masked = (allocate(game, "shapley", [None] * 4).shares for game in (by_index, batteries.game))
    assert listed == pytest.approx(masked)


def test_the_usual_budget_is_exact_for_seven_batteries():
    batteries = Batteries(homes(7), [5] * 7)
    assert not allocate(batteries.game, "shapley", [None] * 7).standard_error.any()
    assert len(batteries.solves) == 2**7 - 1 <= BUDGET


def test_groups_make_forty_nine_batteries_exact_within_the_usual_budget():
    result = allocate(Batteries(homes(49), [5] * 49).game, "owen", [*"abcdefg"] * 7)
    assert not result.standard_error.any()


@pytest.mark.parametrize("rule", RULES)
@given(
    st.lists(
        st.tuples(st.sampled_from([None, "a", "b", "c"]), st.sampled_from([0, 4])), min_size=1, max_size=14
    ),
    st.integers(1, 80),
)
def test_at_any_budget_nothing_is_solved_twice_and_the_shares_add_up(rule, players, budget):
    labels, capacity = zip(*players, strict=True)
    batteries = Batteries(homes(len(players)), capacity)
    result = allocate(batteries.game, rule, labels, budget=budget)
    assert len(set(batteries.solves)) == len(batteries.solves)
    assert all(batteries.capacity_kwh[list(players)].any() for players in batteries.solves)
    if rule == "shapley":
        assert len([players for players in batteries.solves if len(players) > 1]) <= max(budget, 19)
    assert result.shares.sum() == pytest.approx(batteries.cost(range(len(players))), abs=1e-9)
    assert np.isfinite(result.standard_error).all()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("budget", [4, 12, 40, BUDGET])
def test_the_standard_error_covers_the_miss_at_any_budget(rule, budget):
    labels, misses = [*"aaaabbb", None, None, None], []
    for day in range(3):
        game = street(10, day).game
        exact = allocate(game, rule, labels, budget=2**10).shares
        for seed in range(3):
            result = allocate(game, rule, labels, budget=budget, seed=seed)
            misses += list(np.abs(result.shares - exact) / (result.standard_error + 1e-9))
    assert np.mean(np.array(misses) < 3) > 0.9
    assert max(misses) < 100  # No estimate passes for exact.


def test_the_errors_of_days_with_their_own_seeds_cancel():
    game, labels = street(10).game, [None] * 10
    exact = allocate(game, "shapley", labels, budget=2**10).shares
    misses = np.array([allocate(game, "shapley", labels, seed=day).shares - exact for day in range(100)])
    assert np.mean(misses.mean(axis=0) ** 2) < np.mean(misses**2) / 20


@pytest.mark.parametrize("rule", RULES)
def test_every_cost_alone_is_solved_however_many_have_batteries(rule):
    batteries = street(300)
    result = allocate(batteries.game, rule, [player % 7 for player in range(300)])
    assert result.alone == pytest.approx([batteries.cost([player]) for player in range(300)])


def test_a_sample_is_repeatable():
    first, again = (allocate(street(20).game, "shapley", [None] * 20, seed=7).shares for _ in range(2))
    assert first.tolist() == again.tolist()


def test_prices_tell_apart_two_hundred_members_who_join_in_blocks():
    random, net = np.random.default_rng(0), homes(200)
    batteries = Batteries(net, random.uniform(0, 2, 200) * (random.random(200) < 0.5))
    steered = np.zeros(200)
    for order in (random.permutation(200) for _ in range(2000)):
        running = net[order].cumsum(axis=0)
        limits = [batteries.capacity_kwh[order].cumsum(), running.clip(0).sum(1), (-running).clip(0).sum(1)]
        steered[order] -= 0.25 * np.diff(np.min(limits, axis=0), prepend=0) / 2000
    result, netted = (allocate(game, "shapley", [None] * 200) for game in (batteries.game, batteries.netting))
    misses = result.shares - netted.shares - steered
    assert misses.std() < steered.std() / 5
    assert np.mean(abs(misses) < 3 * result.standard_error) > 0.95
