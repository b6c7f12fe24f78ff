"""The tariff's components bill the month: they add charges to the markets' bills, or split their lines.

This comes after the markets' money is rounded, so a line that is split off can change no total.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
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
from commonwatt.tariffs.component import BilledMonth, Charge, Component, ComponentDay
from commonwatt.tariffs.fixed_fee import FIXED_FEES
from commonwatt.tariffs.tax import TAX


class MemberCharge(NamedTuple):
    component: Component
    exact: float
    units: int
    figures: Amounts


def with_tariff_charges(
    statement: Statement, community: Community, account: Account, begun: Sequence[date]
) -> Statement:
    """Bill the days that have begun. `account` is the month's, from which the statement was drawn up."""
    ids, currency = list(statement.members), community.currency
    held = component_days(community, begun, account.measures, ids).values()
    if not held or not ids:
        return statement
    month, member_days = Month.parse(statement.month), _member_days(community, ids, begun)
    totals = np.array([bill.total for bill in statement.members.values()])
    charges: list[list[MemberCharge]] = [[] for _ in ids]
    for is_last in (False, True):
        billed = BilledMonth((month.next.first - month.first).days, member_days, totals / 10**currency.digits)
        for days in (days for days in held if days[0].terms.billed_last == is_last):
            for row, charge in _charges(days, billed, currency):
                charges[row].append(charge)
                totals[row] += 0 if charge.component.part_of else charge.units
    bills, costs = dict(statement.members), dict(statement.costs)
    passed_on: dict[str, None] = {}
    for member, own in zip(ids, charges, strict=True):
        if parts := [charge for charge in own if charge.component.part_of]:
            bills[member] = _split(bills[member], parts, account.lines[member])
        if added := [charge for charge in own if not charge.component.part_of]:
            bills[member] = _added(bills[member], added)
            passed_on |= dict.fromkeys(_line_of(charge.component) for charge in added)
    # What these lines bring in is passed on, so the books still balance.
    costs |= {line: sum(bill.lines.get(line, 0) for bill in bills.values()) for line in passed_on}
    return statement.model_copy(update={"members": bills, "costs": costs})


def _member_days(community: Community, ids: Sequence[str], begun: Sequence[date]) -> list[frozenset[date]]:
    @cache
    def between(first: date | None, last: date | None) -> frozenset[date]:
        return frozenset(day for day in begun if (first or date.min) <= day <= (last or date.max))

    days = {member.id: between(member.joined, member.left) for member in community.members}
    return [days.get(member, frozenset()) for member in ids]


def _charges(
    days: Sequence[ComponentDay[Component]], month: BilledMonth, currency: Currency
) -> Iterator[tuple[int, MemberCharge]]:
    """Yield by row what one charge comes to, for those who owe any or were members while it held."""
    component = max((day.terms for day in days), key=lambda terms: terms.own_line)
    dates = {day.date for day in days}
    if (charge := component.bill(days, month)) is None:
        return
    figures = {name: column.tolist() for name, column in charge.figures.items()}
    for row, (exact, units) in enumerate(
        zip(charge.amounts.tolist(), _rounded(charge, currency), strict=True)
    ):
        if units or not dates.isdisjoint(month.member_days[row]):
            yield (
                row,
                MemberCharge(component, exact, units, {name: each[row] for name, each in figures.items()}),
            )


def _rounded(charge: Charge, currency: Currency) -> list[int]:
    amounts = charge.amounts.tolist()
    if charge.is_one_cost:
        return currency.share(currency.round(math.fsum(amounts)), amounts)
    return list(map(cache(currency.round), amounts))


def _split(bill: Bill, parts: Sequence[MemberCharge], exact: Mapping[str, float]) -> Bill:
    """Take each part out of the market's line. One that is split whole keeps no cent of their rounding."""
    lines, figures, unsplit = dict(bill.lines), dict(bill.figures), dict(exact)
    for part in sorted(parts, key=lambda part: abs(part.exact)):
        line = OwnLine.of(part.component, bill.lines)
        whole = line.part_of or ""
        unsplit[whole] = unsplit.get(whole, 0.0) - part.exact
        units = lines.get(whole, 0) if part.exact and abs(unsplit[whole]) < 1e-9 else part.units
        add_to(lines, {whole: -units, line.key: units})
        add_to(figures, _shown(line.key, part))
    keys = [*bill.lines, *(OwnLine.of(part.component, bill.lines).key for part in parts)]
    return bill.model_copy(update={"lines": dict.fromkeys(keys, 0) | lines, "figures": figures})


def _added(bill: Bill, charges: Sequence[MemberCharge]) -> Bill:
    lines, figures, fees, tax_rate = dict(bill.lines), dict(bill.figures), {}, 0.0
    for charge in charges:
        line = _line_of(charge.component)
        add_to(lines, {line: charge.units})
        if line == FIXED_FEES:
            fees[charge.component.name] = charge.units
        elif line == TAX:
            tax_rate += charge.figures["rate"]
        else:
            add_to(figures, _shown(line, charge))
    total = bill.total + sum(charge.units for charge in charges)
    details = {"figures": figures, "fees": fees, "tax_rate": round(tax_rate, 6)}
    return bill.model_copy(update={"total": total, "lines": lines, **details})


def _line_of(component: Component) -> str:
    return (not component.own_line and component.common_line) or OwnLine.of(component, ()).key


def _shown(line: str, charge: MemberCharge) -> Amounts:
    return qualified(line, {name: round(number, 6) for name, number in charge.figures.items()})
