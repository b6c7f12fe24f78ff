"""A tariff of format 1 had no list of components, and so no day kept anything for them."""

from typing import Any


def upgrade_terms(terms: dict[str, Any]) -> None:
    for tariff in terms["tariff"]:
        tariff["components"] = []


def upgrade_settled_day(record: dict[str, Any]) -> None:
    record["account"]["measures"] = {}


def upgrade_statement(statement: dict[str, Any]) -> None:
    statement["fallback_hours"] = {}
