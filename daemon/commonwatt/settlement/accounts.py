"""An account is what a market's settlement gives for a day or a month, before it is rounded."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from commonwatt.by_id import AmountsById, AmountTable
from commonwatt.schema import Frozen

N = TypeVar("N", int, float)

Amounts = dict[str, float]
# By ISO date, then by member and name, what the tariff's components keep of each day.
Measures = dict[str, AmountsById]

# The one tally that is no market's: by key of the price, the billed hours for which its feed gave none.
FALLBACK_HOURS = "fallback hours"


class Account(Frozen):
    """Every number adds up over days, so that a month's account is the sum of its days'."""

    lines: AmountsById = {}
    """By member, then by name of line. Positive is paid by the member."""
    costs: Amounts = {}
    """Money that leaves the community, by name, with `grid_bill` among them. Income is negative."""
    figures: AmountsById = {}
    """By member, numbers that explain the bill and are not part of it, such as `cost_alone`."""
    remarks: dict[str, tuple[str, ...]] = {}
    """By member, sentences for the statement. One that repeats from day to day is shown once."""
    tallies: dict[str, Amounts] = {}
    """Sums that only the market's own `close` reads. They become money only for a whole month."""
    measures: Measures = {}
    """The tariff's own numbers, which no market sets. They stay apart by day, as a peak is no sum."""


class AccountSum:
    """Accounts are added one after the other, so that none has to be kept."""

    def __init__(self) -> None:
        self._lines = self._figures = AmountTable.of({})
        self._tallies: dict[str, Amounts] = {}
        self._remarks: dict[str, dict[str, None]] = {}
        self._costs: Amounts = {}
        self._measures: Measures = {}
        self._knows_cost_alone = True

    def add(self, account: Account) -> None:
        self._lines += AmountTable.of(account.lines)
        self._figures += (figures := AmountTable.of(account.figures))
        self._knows_cost_alone &= not account.lines or "cost_alone" in figures.names
        for name, parts in account.tallies.items():
            add_to(self._tallies.setdefault(name, {}), parts)
        for member, sentences in account.remarks.items():
            self._remarks.setdefault(member, {}).update(dict.fromkeys(sentences))
        add_to(self._costs, account.costs)
        self._measures |= account.measures

    def account(self) -> Account:
        # After a change of market, the cost alone of some days must not be set against the bill of all.
        figures = self._figures if self._knows_cost_alone else self._figures.without("cost_alone")
        return Account(
            lines=self._lines.in_order(),
            costs=self._costs,
            figures=figures.in_order(),
            remarks={member: tuple(sentences) for member, sentences in self._remarks.items()},
            tallies=dict(sorted(self._tallies.items())),
            measures=self._measures,
        )


def total(accounts: Iterable[Account]) -> Account:
    added = AccountSum()
    for account in accounts:
        added.add(account)
    return added.account()


def by_member(ids: Sequence[str], columns: Mapping[str, Any]) -> AmountTable:
    """Make a table from an array for each name, whose numbers are in the order of the ids."""
    numbers = np.array(list(columns.values()), np.float64).reshape(len(columns), len(ids)).T
    if not np.isfinite(numbers).all():
        raise ArithmeticError(f"not all of {', '.join(columns)} are finite numbers")
    return AmountTable(ids, numbers, names=list(columns))


def add_to(sums: dict[str, N], amounts: Mapping[str, N]) -> None:
    for name, amount in amounts.items():
        sums[name] = sums.get(name, 0) + amount
