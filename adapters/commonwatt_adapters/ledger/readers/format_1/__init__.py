"""Records of format 1 are read as those of format 2.

Each new field is given the value that says what format 1 meant, so that no default of a model decides it.
"""

from typing import Any

from commonwatt_adapters.ledger.readers.format_1 import assets, members, tariffs


def _running_accounts(record: dict[str, Any]) -> None:
    record["statement"] |= {"converted": {}}
    tariffs.upgrade_statement(record["statement"])


def _closed_month(record: dict[str, Any]) -> None:
    _running_accounts(record)
    record["rules"] = 1
    record["terms"]["community"]["exchange_rates"] = {}
    for part in (assets, members, tariffs):
        part.upgrade_terms(record["terms"])


READERS = {
    "accounts": _running_accounts,
    "statement": _closed_month,
    "plan": assets.upgrade_plan,
    "day": tariffs.upgrade_settled_day,
}
