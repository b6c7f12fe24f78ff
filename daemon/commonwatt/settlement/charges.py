"""What a statement adds to the market's lines: fixed fees, tax, and corrections of earlier months."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache
from statistics import fmean

from commonwatt.calendar import Month
from commonwatt.community.community import Community
from commonwatt.money import Currency
from commonwatt.settlement.bills import CORRECTION, FIXED_FEES, TAX, Bill
from commonwatt.settlement.statement import Statement


def with_fees_and_tax(statement: Statement, community: Community, days: Sequence[date]) -> Statement:
    """Each day of membership brings its part of the month's fees, at the tariff of that day."""
    tariffs = {day: community.tariff_on(day) for day in days}
    if not any(tariff.fixed_fees or tariff.tax for tariff in tariffs.values()):
        return statement
    month, currency, bills = Month.parse(statement.month), community.currency, dict(statement.members)

    @cache
    def terms(first: date, last: date) -> tuple[dict[str, int], float]:
        held = [tariff for day, tariff in tariffs.items() if first <= day <= last]
        due: dict[str, float] = defaultdict(float)
        for tariff in held:
            for name, amount in tariff.fixed_fees.items():
                due[name] += amount / (month.next.first - month.first).days
        fees = {name: currency.round(amount) for name, amount in due.items()}
        return fees, round(fmean([tariff.tax for tariff in held] or [0.0]), 6)

    for member in (member for member in community.members if member.id in bills):
        bill, (fees, rate) = bills[member.id], terms(member.joined or date.min, member.left or date.max)
        if fees:
            bill = _with_line(bill, FIXED_FEES, sum(fees.values()), fees=fees)
        if rate:
            tax = currency.round(rate * max(bill.total, 0) / 10**currency.digits)
            bill = _with_line(bill, TAX, tax, tax_rate=rate)
        bills[member.id] = bill
    return _with_bills(statement, bills, FIXED_FEES, TAX)


def with_corrections(statement: Statement, month: str, amounts: Mapping[str, int]) -> Statement:
    """Someone who has left gets a bill with only this line. A correction has its tax in it already."""
    bills = dict(statement.members)
    for member, amount in amounts.items():
        bill = bills.get(member, Bill(total=0, lines={}))
        bills[member] = _with_line(bill, CORRECTION, amount, corrections=bill.corrections | {month: amount})
    return _with_bills(statement, dict(sorted(bills.items())), CORRECTION)


def with_converted(
    statement: Statement, month: str, amounts: Mapping[str, int], code: str, rate: float
) -> Statement:
    """Add the corrections of a month that was billed in another currency, one of which is worth `rate`."""
    old, new = Currency(code), Currency(statement.currency)
    converted = {member: new.round(rate * amount / 10**old.digits) for member, amount in amounts.items()}
    bills = dict((statement := with_corrections(statement, month, converted)).members)
    for member, amount in amounts.items():
        said = f"The correction of {month} is {old.text(amount)} {code}, at {rate} {new.code} for one {code}."
        bills[member] = bills[member].model_copy(update={"remarks": (*bills[member].remarks, said)})
    return statement.model_copy(
        update={"members": bills, "converted": statement.converted | {month: dict(amounts)}}
    )


def numbered(statement: Statement) -> Statement:
    bills = {
        member: bill.model_copy(update={"number": f"{statement.month}-{n:04}"})
        for n, (member, bill) in enumerate(statement.members.items(), start=1)
    }
    return statement.model_copy(update={"members": bills})


def _with_line(bill: Bill, line: str, amount: int, **details: object) -> Bill:
    lines = bill.lines | {line: bill.lines.get(line, 0) + amount}
    return bill.model_copy(update={"total": bill.total + amount, "lines": lines, **details})


def _with_bills(statement: Statement, bills: dict[str, Bill], *lines: str) -> Statement:
    """What these lines bring in is passed on, so the books still balance."""
    used = (line for line in lines if any(line in bill.lines for bill in bills.values()))
    passed = {line: sum(bill.lines.get(line, 0) for bill in bills.values()) for line in used}
    return statement.model_copy(update={"members": bills, "costs": statement.costs | passed})
