"""Statements as JSON, with money as decimal strings."""

from collections.abc import Mapping
from typing import Any

from commonwatt.money import Currency
from commonwatt.settlement.bills import Bill
from commonwatt.settlement.statement import Statement


def bill_json(bill: Bill, currency: str) -> dict[str, Any]:
    text = Currency(currency).text
    alone = {} if bill.cost_alone is None else {"cost_alone": bill.cost_alone, "saving": bill.saving or 0}
    return {
        **({"number": bill.number} if bill.number else {}),
        "total": text(bill.total),
        "lines": {name: text(amount) for name, amount in bill.lines.items()},
        **{name: text(amount) for name, amount in alone.items()},
        **({} if bill.storage_income is None else {"storage_income": text(bill.storage_income)}),
        **{name: int(value) if name.endswith("_slots") else value for name, value in bill.figures.items()},
        "estimated_share": round(bill.estimated_share, 6),
        **(
            {"corrects": {month: text(n) for month, n in bill.corrections.items()}}
            if bill.corrections
            else {}
        ),
        "remarks": list(bill.remarks),
    }


def statement_json(statement: Statement, corrections: Mapping[str, int] | None = None) -> dict[str, Any]:
    """`corrections` are given for a closed month."""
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
