"""A statement is a month's account in whole cents. The markets' money is rounded here and nowhere else."""

import math
from collections.abc import Container, Iterable, Sequence
from typing import Self

from commonwatt.calendar import SLOT_HOURS, Month
from commonwatt.money import Currency
from commonwatt.rules import CURRENT_RULES, Rules
from commonwatt.schema import Frozen
from commonwatt.settlement.accounts import FALLBACK_HOURS, Account, Amounts
from commonwatt.settlement.bills import Bill, BillById, BillTable, titles_of
from commonwatt.settlement.own_lines import OwnLine

ABOUT_READINGS = {
    "missing_slots": "Quarter-hours with no full reading or estimate: {}. Only what was metered is billed.",
    "estimated_slots": "Quarter-hours that are estimated: {}. A reading that comes later corrects them.",
    "quarantined_slots": "Quarter-hours whose reading was too high to be believed: {}.",
}
ABOUT_PRICES = {
    "fallback_price_slots": "Billed at the fallback price, as no price had come from the feed: {:g} h.",
    "repriced_slots": "Billed at a price that came after the day's prices were published: {:g} h.",
}


class Statement(Frozen):
    month: str
    currency: str
    members: BillById
    costs: dict[str, int]
    margin: int | None = None
    """What the operator keeps, in a market where it keeps anything."""
    fallback_hours: Amounts = {}
    """By key of a price that follows a feed, the billed hours for which none had come."""
    converted: dict[str, dict[str, int]] = {}
    """By month that was billed in another currency, and by member, its correction in that currency."""

    @property
    def billed(self) -> int:
        bills = self.members
        return bills.billed if isinstance(bills, BillTable) else sum(bill.total for bill in bills.values())

    @property
    def own_lines(self) -> dict[str, OwnLine]:
        return {key: line for bill in self.members.values() for key, line in bill.own_lines.items()}

    @property
    def cost_titles(self) -> dict[str, str]:
        return titles_of(self.costs, self.own_lines)

    @property
    def balanced(self) -> bool:
        return self.billed == sum(self.costs.values()) + (self.margin or 0)

    def numbered(self) -> Self:
        """Return the statement with the numbers that its bills get when the month is closed."""
        bills = {
            member: bill.model_copy(update={"number": f"{self.month}-{n:04}"})
            for n, (member, bill) in enumerate(self.members.items(), start=1)
        }
        return self.model_copy(update={"members": bills})


def draw_up(
    month: Month, currency: Currency, account: Account, *, has_margin: bool, rules: Rules = CURRENT_RULES
) -> Statement:
    owing = dict(account.lines)
    costs = {name: currency.round(cost) for name, cost in ({"grid_bill": 0.0} | account.costs).items()}
    # A line that passes on a cost is rounded first, so that the two agree to the cent.
    passed = {
        name: currency.share(cost, [lines.get(name, 0.0) for lines in owing.values()])
        for name, cost in costs.items()
        if _is_passed_on(name, owing.values(), account.costs.get(name, 0.0), currency)
    }
    fees = [{name: shares[row] for name, shares in passed.items()} for row in range(len(owing))]
    owed = [math.fsum(lines.values()) for lines in owing.values()]
    rest = [math.fsum(lines[name] for name in lines if name not in passed) for lines in owing.values()]
    if has_margin:
        totals = [currency.round(amount) for amount in rest]
    elif currency.round(math.fsum([*owed, *(-cost for cost in account.costs.values())])):
        raise ArithmeticError(f"the shares of {month} come to {sum(owed)}, but the costs are {account.costs}")
    else:
        totals = currency.share(sum(cost for name, cost in costs.items() if name not in passed), rest)
    between = {} if rules == Rules.FIRST else _between_members(list(owing.values()), passed, currency)
    bills = {}
    for row, (member, lines) in enumerate(owing.items()):
        transfers = {name: shares[row] for name, shares in between.items() if name in lines}
        rounded = _rounded(lines, totals[row], transfers, fees[row], currency)
        bills[member] = _bill(member, totals[row] + sum(fees[row].values()), rounded, account, currency)
    margin = sum(bill.total for bill in bills.values()) - sum(costs.values()) if has_margin else None
    return Statement(
        month=str(month),
        currency=currency.code,
        members=bills,
        costs=costs,
        margin=margin,
        fallback_hours=account.tallies.get(FALLBACK_HOURS, {}),
    )


def _is_passed_on(name: str, owing: Iterable[Amounts], cost: float, currency: Currency) -> bool:
    """Compare the amounts too, as an operator may buy `energy` at one price and bill it at another."""
    charged = [lines[name] for lines in owing if name in lines]
    return bool(charged) and not currency.round(math.fsum(charged) - cost)


def _between_members(
    owing: Sequence[Amounts], passed: Container[str], currency: Currency
) -> dict[str, list[int]]:
    """Round each line that only moves money between members, so that it still adds up to zero.

    A bill's first line is never one of these, as it takes up what their rounding leaves of the total.
    """
    names = {name for lines in owing for name in lines if name not in passed}
    names -= {next((name for name in lines if name not in passed), "") for lines in owing}
    columns = {name: [lines.get(name, 0.0) for lines in owing] for name in names}
    return {
        name: currency.share(0, each) for name, each in columns.items() if not currency.round(math.fsum(each))
    }


def _rounded(
    owed: Amounts, rest: int, transfers: dict[str, int], fees: dict[str, int], currency: Currency
) -> dict[str, int]:
    """Return a member's lines in whole units. Those that are not fees add up to `rest`."""
    free = {name: amount for name, amount in owed.items() if name not in fees and name not in transfers}
    rest -= sum(transfers.values())
    shares = [rest] if len(free) == 1 else currency.share(rest, list(free.values()))
    units = transfers | dict(zip(free, shares, strict=True))
    return {name: units[name] for name in owed if name in units} | fees


def _bill(member: str, total: int, lines: dict[str, int], account: Account, currency: Currency) -> Bill:
    figures = dict(account.figures.get(member, {}))
    income = currency.round(figures.pop("storage_income")) if "storage_income" in figures else None
    remarks = list(account.remarks.get(member, ()))
    alone = currency.round(figures.pop("cost_alone")) if "cost_alone" in figures else None
    if alone is not None and total > alone + 1:  # One unit may be rounding.
        remarks.append(f"Pays {currency.text(total - alone)} more than alone.")
    if variance := figures.pop("variance", 0.0):
        figures["standard_error"] = math.sqrt(variance)
    remarks[:0] = [
        said.format(SLOT_HOURS * n) for name, said in ABOUT_PRICES.items() if (n := figures.get(name))
    ]
    remarks[:0] = [
        said.format(f"{n:.0f}") for name, said in ABOUT_READINGS.items() if (n := figures.get(name))
    ]
    return Bill(
        total=total,
        lines=lines,
        cost_alone=alone,
        storage_income=income,
        figures={name: round(value, 6) for name, value in figures.items()},
        remarks=tuple(remarks),
    )
