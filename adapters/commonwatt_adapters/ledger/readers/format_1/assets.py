"""In format 1 assets had no dates, and their schedules knew only a price per kWh."""

from typing import Any


def upgrade_terms(terms: dict[str, Any]) -> None:
    for equipment in (
        *terms["supply"],
        *(asset for member in terms["members"] for asset in member["assets"]),
    ):
        equipment |= {"from": None, "until": None}


def upgrade_plan(record: dict[str, Any]) -> None:
    if record["market"]["kind"] in ("sharing", "directrix", "shared_storage"):
        record["case"]["fields"] |= {"member_fees": None, "peak_charges": []}
