import numpy as np
import pytest
from pytest import approx

from commonwatt.optimisation.commitment.merit_order import clear
from commonwatt.optimisation.commitment.offer import Offer


@pytest.mark.parametrize("seed", range(5))
def test_nobody_could_gain_by_moving_at_the_price_that_clears(seed):
    random, shape = np.random.default_rng(seed), (7, 500)
    lower = random.integers(-3, 3, shape)
    offer = Offer.of(
        shape,
        lower,
        lower + random.integers(0, 4, shape),
        linear=random.integers(-2, 3, shape),
        quadratic=random.choice([0, 1e-20, 1e-9, 0.5], shape),
    )
    need = random.integers(offer.lower.sum(axis=0), offer.upper.sum(axis=0) + 1) * 1.0
    (kw,), price = clear([offer], need, np.zeros(500))
    assert kw.sum(axis=0) == approx(need, abs=1e-9)
    assert ((offer.lower <= kw) & (kw <= offer.upper)).all()
    profit = price - offer.marginal_cost(kw)
    assert (profit[kw < offer.upper] <= 1e-9).all()
    assert (profit[kw > offer.lower] >= -1e-9).all()


def test_where_a_range_of_prices_clears_the_nearest_to_the_usual_one_is_given():
    offer = Offer.of((2, 3), 0, 10, linear=[[1], [5]])
    _, price = clear([offer], np.full(3, 10.0), usual_price=np.array([0.0, 3.0, 9.0]))
    assert price.tolist() == [1, 3, 5]
