import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.settlement.allocation import NettingGame, allocate
from tests.settlement.allocation.definitions import RULES, Batteries, by_definition

rules = st.sampled_from(RULES)
energy = st.integers(-40, 40).filter(bool).map(lambda tenths: tenths / 10)


@st.composite
def communities(draw):
    """Net energy in three slots, a group label and a battery's size for each of up to five players."""
    player = st.tuples(
        st.tuples(*[energy] * 3), st.sampled_from([None, "a", "b"]), st.sampled_from([0, 0, 2])
    )
    net, labels, capacity = zip(*draw(st.lists(player, min_size=1, max_size=5)), strict=True)
    return np.array(net), list(labels), list(capacity)


def shares_of(rule, net, labels, capacity):
    return allocate(Batteries(net, capacity).game, rule, labels).shares


@pytest.mark.parametrize("rule", RULES)
def test_a_buyer_and_a_seller_of_one_kwh_split_the_spread(rule):
    result = allocate(NettingGame([[1.0], [-1.0]], 0.30, 0.10), rule, [None, None])
    assert result.alone == pytest.approx([0.30, -0.10])
    assert result.shares == pytest.approx([0.20, -0.20])
    assert not result.standard_error.any()


def test_proportional_divides_the_saving_by_metered_energy():
    game = NettingGame([[3.0], [-1.0]], 0.30, 0.10)  # Alone 0.90 and -0.10, together 0.60.
    assert allocate(game, "proportional", [None] * 2).shares == pytest.approx([0.90 - 0.15, -0.10 - 0.05])


def test_proportional_divides_equally_where_nothing_was_metered():
    game = NettingGame([[3.0], [-1.0]], 0.30, 0.10, metered_kwh=[0, 0])
    assert allocate(game, "proportional", [None] * 2).shares == pytest.approx([0.80, -0.20])


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("shape", [(0, 4), (3, 4), (3, 0)])
def test_a_day_without_energy_costs_nobody_anything(rule, shape):
    result = allocate(NettingGame(np.zeros(shape), 0.30, 0.05), rule, ["a"] * shape[0])
    assert result.shares.tolist() == [0.0] * shape[0]


def test_every_player_needs_a_group_label():
    with pytest.raises(ValueError, match="1 group labels were given for 2 players"):
        allocate(NettingGame([[1.0], [-1.0]], 0.30, 0.05), "owen", [None])


@pytest.mark.parametrize("rule", RULES)
@given(communities())
def test_shares_agree_with_trying_every_order_and_add_up(rule, community):
    net, labels, capacity = community
    batteries = Batteries(net, capacity)
    result = allocate(batteries.game, rule, labels)
    expected = by_definition(batteries.cost, rule, labels, np.abs(net).sum(axis=1))
    assert result.shares == pytest.approx(expected, abs=1e-9)
    assert result.shares.sum() == pytest.approx(batteries.cost(range(len(net))), abs=1e-9)
    assert not result.standard_error.any()


@given(rules, communities())
def test_twins_pay_the_same(rule, community):
    net, labels, capacity = community
    shares = shares_of(rule, np.vstack([net, net[0]]), [*labels, labels[0]], [*capacity, capacity[0]])
    assert shares[0] == pytest.approx(shares[-1], abs=1e-9)


@given(rules, communities(), st.sampled_from([None, "a"]))
def test_an_empty_house_pays_exactly_nothing_and_changes_nothing(rule, community, label):
    net, labels, capacity = community
    shares = shares_of(rule, np.vstack([np.zeros(3), net]), [label, *labels], [0, *capacity])
    assert shares[0] == 0
    assert shares[1:] == pytest.approx(shares_of(rule, *community), abs=1e-9)


@given(rules, communities(), st.data())
def test_the_order_of_the_players_does_not_matter(rule, community, data):
    net, labels, capacity = community
    order = data.draw(st.permutations(range(len(net))))
    shuffled = shares_of(rule, net[order], [labels[p] for p in order], [capacity[p] for p in order])
    assert shuffled == pytest.approx(shares_of(rule, *community)[order], abs=1e-9)
