"""A month's account in whole cents. This is the one place where money is rounded."""

import math

from commonwatt.community.calendar import Month
from commonwatt.community.money import Currency
from commonwatt.schema import Frozen
from commonwatt.settlement.accounts import Account, Amounts


class Bill(Frozen):
    """Money is in the currency's smallest unit, and positive when the member pays."""

    total: int
    lines: dict[str, int]
    cost_alone: int | None = None
    figures: Amounts = {}
    remarks: tuple[str, ...] = ()


class Statement(Frozen):
    month: str
    currency: str
    members: dict[str, Bill]
    costs: dict[str, int]
    margin: int | None = None
    """What the operator keeps, in a market where it keeps anything."""

    @property
    def billed(self) -> int:
        return sum(bill.total for bill in self.members.values())

    @property
    def balanced(self) -> bool:
        return self.billed == sum(self.costs.values()) + (self.margin or 0)


def draw_up(month: Month, currency: Currency, account: Account, *, has_margin: bool) -> Statement:
    costs = {name: currency.round(cost) for name, cost in ({"grid_bill": 0.0} | account.costs).items()}
    owed = [math.fsum(lines.values()) for lines in account.lines.values()]
    if has_margin:
        totals = [currency.round(amount) for amount in owed]
    elif currency.round(math.fsum([*owed, *(-cost for cost in account.costs.values())])):
        raise ArithmeticError(f"the shares of {month} come to {sum(owed)}, but the costs are {account.costs}")
    else:
        totals = currency.share(sum(costs.values()), owed)
    return Statement(
        month=str(month),
        currency=currency.code,
        members={
            m: _bill(m, total, account, currency) for m, total in zip(account.lines, totals, strict=True)
        },
        costs=costs,
        margin=sum(totals) - sum(costs.values()) if has_margin else None,
    )


def _bill(member: str, total: int, account: Account, currency: Currency) -> Bill:
    lines, figures = account.lines[member], dict(account.figures.get(member, {}))
    remarks = list(account.remarks.get(member, ()))
    alone = currency.round(figures.pop("cost_alone")) if "cost_alone" in figures else None
    if alone is not None and total > alone + 1:  # One unit may be rounding.
        remarks.append(f"Pays {currency.text(total - alone)} more than alone.")
    if variance := figures.pop("variance", 0.0):
        figures["standard_error"] = math.sqrt(variance)
    if missing := figures.get("missing_slots"):
        remarks.append(f"{missing:.0f} quarter-hours lack a full reading; only what was metered is billed.")
    return Bill(
        total=total,
        lines=dict(zip(lines, currency.share(total, list(lines.values())), strict=True)),
        cost_alone=alone,
        figures={name: round(value, 6) for name, value in figures.items()},
        remarks=tuple(remarks),
    )
