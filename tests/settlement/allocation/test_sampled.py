"""What holds of exact shares holds of sampled ones: exactly, or within the errors that they state."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from commonwatt.settlement.allocation import allocate, netting
from tests.settlement.allocation.definitions import RULES, Batteries, homes

pytestmark = pytest.mark.parametrize("rule", RULES)
few = settings(max_examples=10)


@pytest.fixture(autouse=True, scope="module")
def small_samples():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(netting, "MOST_ORDERS", 16)
        yield


@st.composite
def communities(draw):
    """Too many for exact shares, in one large group and many of one; with batteries or without."""
    players, seed = draw(st.integers(52, 70)), draw(st.integers(0, 1000))
    capacity = np.random.default_rng(seed).uniform(1, 4, players) * (np.arange(players) % 3 == 0)
    labels = ["a" if player % 2 == 0 else None for player in range(players)]
    return homes(players, seed), labels, capacity * draw(st.booleans())


def divided(rule, net, labels, capacity):
    return allocate(Batteries(net, capacity).game, rule, labels)


@few
@given(communities())
def test_shares_add_up_exactly(rule, community):
    net, _, capacity = community
    result = divided(rule, *community)
    assert result.standard_error.any() == (rule != "proportional")
    assert result.shares.sum() == pytest.approx(Batteries(net, capacity).cost(range(len(net))), abs=1e-9)


@few
@given(communities(), st.integers(0, 3))
def test_twins_pay_the_same_within_their_error(rule, community, twin):
    net, labels, capacity = community
    result = divided(rule, np.vstack([net, net[twin]]), [*labels, labels[twin]], [*capacity, capacity[twin]])
    apart = abs(result.shares[twin] - result.shares[-1])
    assert apart <= 4 * np.hypot(*result.standard_error[[twin, -1]]) + 1e-9


@few
@given(communities(), st.sampled_from([None, "a"]))
def test_an_empty_house_pays_exactly_nothing_and_changes_nothing(rule, community, label):
    net, labels, capacity = community
    result = divided(rule, np.vstack([np.zeros(24), net]), [label, *labels], [0, *capacity])
    assert result.shares[0] == result.standard_error[0] == 0
    assert result.shares[1:] == pytest.approx(divided(rule, *community).shares, abs=1e-9)


@few
@given(communities(), st.integers(0, 1000))
def test_the_order_of_the_players_matters_only_within_the_error(rule, community, seed):
    net, labels, capacity = community
    order = np.random.default_rng(seed).permutation(len(net))
    listed = divided(rule, *community)
    shuffled = divided(rule, net[order], [labels[player] for player in order], capacity[order])
    errors = np.hypot(listed.standard_error[order], shuffled.standard_error)
    assert np.mean(abs(listed.shares[order] - shuffled.shares) <= 3 * errors + 1e-9) > 0.9
