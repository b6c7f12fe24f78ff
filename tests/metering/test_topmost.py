import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.metering.readings import topmost


@given(st.lists(st.lists(st.integers(0, 70), min_size=2, max_size=2).map(sorted), max_size=8))
def test_the_last_range_that_covers_a_piece_is_on_top(ranges):
    painted = np.full(70, -1)
    for layer, (first, stop) in enumerate(ranges):
        painted[first:stop] = layer
    assert topmost(*np.array(ranges, np.intp).reshape(-1, 2).T, 70).tolist() == painted.tolist()
