"""Statements are given as JSON with money as decimal strings."""

from collections.abc import Mapping
from typing import Any

from commonwatt.money import Currency
from commonwatt.settlement.bills import Bill
from commonwatt.settlement.own_lines import numbers_of
from commonwatt.settlement.statement import Statement


def bill_json(bill: Bill, currency: str) -> dict[str, Any]:
    money = Currency(currency)
    text, own_lines = money.text, _own_lines(bill, money)
    figures = {
        name: value for name, value in bill.figures.items() if name.partition(" of ")[2] not in own_lines
    }
    alone = {} if bill.cost_alone is None else {"cost_alone": bill.cost_alone, "saving": bill.saving or 0}
    return {
        **({"number": bill.number} if bill.number else {}),
        "total": text(bill.total),
        "lines": {name: text(amount) for name, amount in bill.lines.items()},
        **({"own_lines": own_lines} if own_lines else {}),
        **{name: text(amount) for name, amount in alone.items()},
        **({} if bill.storage_income is None else {"storage_income": text(bill.storage_income)}),
        **{name: int(value) if name.endswith("_slots") else value for name, value in figures.items()},
        "estimated_share": round(bill.estimated_share, 6),
        **(
            {"corrects": {month: text(n) for month, n in bill.corrections.items()}}
            if bill.corrections
            else {}
        ),
        "remarks": list(bill.remarks),
    }


def _own_lines(bill: Bill, currency: Currency) -> dict[str, Any]:
    return {
        key: {**line._asdict(), "rule": bill.explain(key, currency), "figures": numbers_of(key, bill.figures)}
        for key, line in bill.own_lines.items()
    }


def statement_json(statement: Statement, corrections: Mapping[str, int] | None = None) -> dict[str, Any]:
    """Return a month's statement, which is a closed one if its `corrections` are given."""
    text = Currency(statement.currency).text
    members = {member: bill_json(bill, statement.currency) for member, bill in statement.members.items()}
    for member, amount in (corrections or {}).items():
        members[member]["correction"] = text(amount)
    return {
        "month": statement.month,
        "currency": statement.currency,
        "final": corrections is not None,
        "grid_bill": text(statement.costs["grid_bill"]),
        "costs": {name: text(amount) for name, amount in statement.costs.items()},
        "operator_margin": text(statement.margin or 0),
        "billed": text(statement.billed),
        "members": members,
    }
