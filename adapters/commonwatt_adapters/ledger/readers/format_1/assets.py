"""Assets of format 1 had no dates."""

from typing import Any


def upgrade_terms(terms: dict[str, Any]) -> None:
    for equipment in (
        *terms["supply"],
        *(asset for member in terms["members"] for asset in member["assets"]),
    ):
        equipment |= {"from": None, "until": None}


def upgrade_plan(record: dict[str, Any]) -> None:
    """Leave a plan and its case as they are."""
