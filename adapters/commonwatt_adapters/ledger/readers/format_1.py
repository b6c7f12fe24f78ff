"""Records of format 1 as those of format 2.

Each new field is given the value that says what format 1 meant, so that no default of a model decides it.
"""

from typing import Any

Fields = dict[str, Any]


def _running_accounts(record: Fields) -> None:
    record["statement"] |= {"fallback_hours": {}, "converted": {}}


def _closed_month(record: Fields) -> None:
    _running_accounts(record)
    record["rules"] = 1
    record["terms"]["community"]["exchange_rates"] = {}


READERS = {"accounts": _running_accounts, "statement": _closed_month}
