import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.calendar import Month
from commonwatt.money import Currency
from commonwatt.rules import Rules
from commonwatt.settlement.accounts import Account, total
from commonwatt.settlement.statement import draw_up


def statement(account, has_margin=False, currency="EUR"):
    return draw_up(Month(2025, 6), Currency(currency), account, has_margin=has_margin)


def test_money_is_rounded_once_a_month_and_not_each_day():
    day = Account(lines={"ash": {"energy": 0.004}}, costs={"grid_bill": 0.004})
    assert statement(total([day] * 30)).members["ash"].total == 12


def test_shares_that_miss_the_costs_are_never_papered_over():
    with pytest.raises(ArithmeticError):
        statement(Account(lines={"ash": {"energy": 1.0}}, costs={"grid_bill": 1.05}))


def test_a_member_who_pays_more_than_alone_is_reported():
    account = Account(
        lines={"ash": {"energy": 3}}, costs={"grid_bill": 3}, figures={"ash": {"cost_alone": 2.5}}
    )
    assert statement(account).members["ash"].remarks == ("Pays 0.50 more than alone.",)


def test_a_month_that_was_partly_under_a_market_with_no_cost_alone_states_no_saving():
    keys = {"lines": {"ash": {"energy": 3}}, "costs": {"grid_bill": 3}}
    shared = Account(**keys, figures={"ash": {"cost_alone": 4, "import_kwh": 10}})
    bill = statement(total([shared, Account(**keys)])).members["ash"]
    assert (bill.total, bill.saving, bill.remarks, bill.figures) == (600, None, (), {"import_kwh": 10})
    assert statement(total([shared, Account()])).members["ash"].saving == 100


def test_a_line_is_not_bent_to_a_cost_that_only_has_its_name():
    account = Account(lines={"ash": {"energy": 3}, "birch": {"energy": 1}}, costs={"energy": 2.5})
    drawn = statement(account, has_margin=True)
    assert ([bill.total for bill in drawn.members.values()], drawn.margin) == ([300, 100], 150)


money = st.floats(-1e5, 1e5)


@given(
    st.lists(st.tuples(money, money), min_size=1, max_size=30),
    money,
    st.booleans(),
    st.sampled_from(["EUR", "JPY"]),
)
def test_lines_add_up_to_bills_and_bills_to_the_money_that_moved(amounts, revenue, has_margin, currency):
    lines = {f"m{n}": {"energy": energy, "gain": gain} for n, (energy, gain) in enumerate(amounts)}
    costs = {"grid_bill": sum(map(sum, amounts)) + revenue, "programme_revenue": -revenue}
    drawn = statement(Account(lines=lines, costs=costs), has_margin, currency)
    assert all(sum(bill.lines.values()) == bill.total for bill in drawn.members.values())
    assert drawn.billed == sum(drawn.costs.values()) + (drawn.margin if has_margin else 0)


def with_refunds(owed, rules):
    lines = {f"h{n}": {"energy": energy, "price_refund": refund} for n, (energy, refund) in enumerate(owed)}
    account = Account(lines=lines, costs={"grid_bill": sum(energy for energy, _ in owed)})
    return draw_up(Month(2025, 6), Currency("EUR"), account, has_margin=False, rules=rules).members.values()


@pytest.mark.parametrize(("rules", "refunds"), [(Rules.FIRST, [0, 0, 1]), (Rules.ACCOUNTABLE, [0, -1, 1])])
def test_a_line_between_members_adds_up_to_zero(rules, refunds):
    bills = with_refunds([(1.004, -0.004), (1.004, -0.004), (0.992, 0.008)], rules)
    assert [bill.lines["price_refund"] for bill in bills] == refunds


@given(st.lists(st.tuples(st.floats(-50, 50), st.floats(-2, 2)), min_size=1, max_size=6))
def test_rounding_a_line_between_members_moves_no_total(owed):
    owed = [*owed, (1.0, -sum(refund for _, refund in owed))]
    bills = with_refunds(owed, Rules.ACCOUNTABLE)
    assert [bill.total for bill in bills] == [bill.total for bill in with_refunds(owed, Rules.FIRST)]
    assert all(bill.total == sum(bill.lines.values()) for bill in bills)
    assert sum(bill.lines["price_refund"] for bill in bills) == 0
