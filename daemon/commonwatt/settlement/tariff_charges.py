"""The tariff's components bill the month: they add charges to the markets' bills, or split their lines.

This comes after the markets' money is rounded, so a line that is split off can change no total.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np

from commonwatt.calendar import Month
from commonwatt.community.community import Community
from commonwatt.money import Currency
from commonwatt.settlement.accounts import Account, Amounts, add_to
from commonwatt.settlement.bills import Bill
from commonwatt.settlement.measures import component_days
from commonwatt.settlement.own_lines import OwnLine, qualified
from commonwatt.settlement.statement import Statement
from commonwatt.tariffs.component import AMOUNT, BilledMonth, Component, ComponentDay
from commonwatt.tariffs.fixed_fee import FIXED_FEES
from commonwatt.tariffs.tax import TAX

# Less money than this is left by sums of floats, and is nobody's.
NOISE = 1e-9


class RoundedCharge(NamedTuple):
    """A month's charge has an entry for each member in each of its lists."""

    component: Component
    exact: list[float]
    units: list[int]
    is_on_bill: list[bool]
    """True for those who owe any of it, or were members while it held."""
    figures: dict[str, list[float]]

    def figures_of(self, row: int, line: str) -> Amounts:
        return qualified(line, {name: round(column[row], 6) for name, column in self.figures.items()})


def with_tariff_charges(
    statement: Statement, community: Community, account: Account, begun: Sequence[date]
) -> Statement:
    """Bill the days that have begun. `account` is the month's, from which the statement was drawn up."""
    charges = _charges(statement, community, account, begun)
    if not charges:
        return statement
    parts = [charge for charge in charges if charge.component.part_of]
    added = [(_line_of(charge.component), charge) for charge in charges if not charge.component.part_of]
    bills = {}
    for row, (member, bill) in enumerate(statement.members.items()):
        split = _split(bill, row, parts, account.lines[member]) if parts else bill
        bills[member] = _added(split, row, added) if added else split
    # What is added is passed on, so the books still balance.
    lines = dict.fromkeys(line for line, charge in added if any(charge.is_on_bill))
    passed_on = {line: sum(bill.lines.get(line, 0) for bill in bills.values()) for line in lines}
    return statement.model_copy(update={"members": bills, "costs": statement.costs | passed_on})


def _charges(
    statement: Statement, community: Community, account: Account, begun: Sequence[date]
) -> list[RoundedCharge]:
    ids, currency, month = list(statement.members), community.currency, Month.parse(statement.month)
    held = component_days(community, begun, account.measures, ids).values()
    if not held or not ids:
        return []
    member_days, charges = _member_days(community, ids, begun), []
    totals = np.array([bill.total for bill in statement.members.values()])
    for is_last in (False, True):
        billed = BilledMonth((month.next.first - month.first).days, member_days, totals / 10**currency.digits)
        for days in (days for days in held if days[0].terms.billed_last == is_last):
            if charge := _rounded(days, billed, currency):
                charges.append(charge)
                totals += 0 if charge.component.part_of else np.array(charge.units)
    return charges


def _member_days(community: Community, ids: Sequence[str], begun: Sequence[date]) -> list[frozenset[date]]:
    @cache
    def between(first: date | None, last: date | None) -> frozenset[date]:
        return frozenset(day for day in begun if (first or date.min) <= day <= (last or date.max))

    days = {member.id: between(member.joined, member.left) for member in community.members}
    return [days.get(member, frozenset()) for member in ids]


def _rounded(
    days: Sequence[ComponentDay[Component]], month: BilledMonth, currency: Currency
) -> RoundedCharge | None:
    component = max((day.terms for day in days), key=lambda terms: terms.own_line)
    if (charge := component.bill(days, month)) is None:
        return None
    exact, dates = charge.amounts.tolist(), {day.date for day in days}
    if charge.is_one_cost:
        units = currency.share(currency.round(math.fsum(exact)), exact)
    else:
        units = list(map(cache(currency.round), exact))
    is_on_bill = [
        bool(n) or not dates.isdisjoint(own) for n, own in zip(units, month.member_days, strict=True)
    ]
    figures = {AMOUNT: exact} | {name: column.tolist() for name, column in charge.figures.items()}
    return RoundedCharge(component, exact, units, is_on_bill, figures)


def _split(bill: Bill, row: int, parts: Sequence[RoundedCharge], exact: Mapping[str, float]) -> Bill:
    """Take each part out of the market's line, and list it below that line.

    If the parts make up the whole line, the largest takes what the others' rounding leaves, so that the line
    is exactly zero.
    """
    own = [(OwnLine.of(part.component, bill.lines), part) for part in parts if part.is_on_bill[row]]
    lines, figures, unsplit = dict[str, int](), dict(bill.figures), dict(exact)
    for whole, units in (bill.lines or {"energy": 0}).items():
        lines |= {whole: units} | {line.key: 0 for line, _ in own if line.part_of == whole}
    for line, part in sorted(own, key=lambda each: abs(each[1].exact[row])):
        whole = line.part_of or ""
        add_to(unsplit, {whole: -part.exact[row]})
        is_the_rest = part.exact[row] and abs(unsplit[whole]) < NOISE
        units = lines[whole] if is_the_rest else part.units[row]
        add_to(lines, {whole: -units, line.key: units})
        add_to(figures, part.figures_of(row, line.key))
    return bill.model_copy(update={"lines": lines, "figures": figures})


def _added(bill: Bill, row: int, charges: Sequence[tuple[str, RoundedCharge]]) -> Bill:
    total, lines, figures, fees, tax_rate = bill.total, dict(bill.lines), dict(bill.figures), {}, 0.0
    for line, charge in charges:
        if not charge.is_on_bill[row]:
            continue
        total += (units := charge.units[row])
        lines[line] = lines.get(line, 0) + units
        if line == FIXED_FEES:
            fees[charge.component.name] = units
        elif line == TAX:
            tax_rate = round(tax_rate + charge.figures["rate"][row], 6)
        else:
            add_to(figures, charge.figures_of(row, line))
    details = {"figures": figures, "fees": fees, "tax_rate": tax_rate}
    return bill.model_copy(update={"total": total, "lines": lines, **details})


def _line_of(component: Component) -> str:
    return (not component.own_line and component.common_line) or OwnLine.of(component, ()).key
