"""A member of format 1 had one meter at a time, which `meter` and `moves` named."""

from typing import Any


def upgrade_terms(terms: dict[str, Any]) -> None:
    for member in terms["members"]:
        member["metering_points"] = []
