import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.money import Currency

EUR = Currency("EUR")


@pytest.mark.parametrize(
    ("amount", "cents"), [(1.005, 101), (-1.005, -101), (0.1 + 0.2, 30), (2.674999, 267)]
)
def test_half_a_cent_goes_away_from_zero_whatever_floats_make_of_it(amount, cents):
    assert EUR.round(amount) == cents


@pytest.mark.parametrize(("code", "text"), [("EUR", "1234.57"), ("JPY", "1235"), ("KWD", "1234.568")])
def test_each_currency_has_its_own_smallest_unit(code, text):
    assert Currency(code).text(Currency(code).round(1234.5678)) == text


def test_the_odd_cent_goes_to_the_largest_remainder():
    assert EUR.share(100, [0.333, 0.334, 0.333]) == [33, 34, 33]


def test_someone_who_owes_nothing_gets_no_odd_cent():
    assert EUR.share(101, [0.0, 1.0]) == [0, 101]


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=50))
def test_shares_add_up_exactly_and_each_is_within_a_cent(amounts):
    total = EUR.round(sum(amounts))
    shares = EUR.share(total, amounts)
    assert sum(shares) == total
    assert all(abs(share - 100 * amount) <= 1.000001 for share, amount in zip(shares, amounts, strict=True))


def test_a_credit_is_rounded_as_a_charge_is():
    assert EUR.share(0, [1.006, -1.006]) == [101, -101]
