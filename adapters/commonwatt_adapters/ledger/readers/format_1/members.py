"""A member of format 1 had one meter at a time."""

from typing import Any


def upgrade_terms(terms: dict[str, Any]) -> None:
    """Leave the members as they are."""
