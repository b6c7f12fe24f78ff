"""A tariff of format 1 had no list of components."""

from typing import Any


def upgrade_terms(terms: dict[str, Any]) -> None:
    """Leave the tariffs as they are."""


def upgrade_statement(statement: dict[str, Any]) -> None:
    statement["fallback_hours"] = {}
