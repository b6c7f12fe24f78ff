"""A month's account in whole cents. The markets' money is rounded here and nowhere else."""

import math
from collections.abc import Iterable

from commonwatt.community.calendar import SLOT_HOURS, Month
from commonwatt.community.money import Currency
from commonwatt.schema import Frozen
from commonwatt.settlement.accounts import FALLBACK_HOURS, Account, Amounts
from commonwatt.settlement.bills import Bill, BillById, BillTable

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
    def balanced(self) -> bool:
        return self.billed == sum(self.costs.values()) + (self.margin or 0)


def draw_up(month: Month, currency: Currency, account: Account, *, has_margin: bool) -> Statement:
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
    bills = {
        member: _bill(member, owing[member], total, own, account, currency)
        for member, total, own in zip(owing, totals, fees, strict=True)
    }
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
    """The name alone is not enough: an operator may buy `energy` at one price and bill it at another."""
    charged = [lines[name] for lines in owing if name in lines]
    return bool(charged) and not currency.round(math.fsum(charged) - cost)


def _bill(
    member: str, owed: Amounts, rest: int, fees: dict[str, int], account: Account, currency: Currency
) -> Bill:
    lines = {name: amount for name, amount in owed.items() if name not in fees}
    total, figures = rest + sum(fees.values()), dict(account.figures.get(member, {}))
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
        lines=dict(zip(lines, currency.share(rest, list(lines.values())), strict=True)) | fees,
        cost_alone=alone,
        storage_income=income,
        figures={name: round(value, 6) for name, value in figures.items()},
        remarks=tuple(remarks),
    )
