"""A statement carries the corrections of earlier months."""

from collections.abc import Mapping

from commonwatt.money import Currency
from commonwatt.settlement.bills import CORRECTION, Bill
from commonwatt.settlement.statement import Statement


def with_corrections(statement: Statement, month: str, amounts: Mapping[str, int]) -> Statement:
    """Add a month's corrections, which have their tax in them. A former member's bill has only those."""
    bills = dict(statement.members)
    for member, amount in amounts.items():
        bill = bills.get(member, Bill(total=0, lines={}))
        lines = bill.lines | {CORRECTION: bill.lines.get(CORRECTION, 0) + amount}
        carried = bill.corrections | {month: amount}
        bills[member] = bill.model_copy(
            update={"total": bill.total + amount, "lines": lines, "corrections": carried}
        )
    # What corrections bring in is passed on, so the books still balance.
    passed_on = [bill.lines[CORRECTION] for bill in bills.values() if CORRECTION in bill.lines]
    costs = statement.costs | ({CORRECTION: sum(passed_on)} if passed_on else {})
    return statement.model_copy(update={"members": dict(sorted(bills.items())), "costs": costs})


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
