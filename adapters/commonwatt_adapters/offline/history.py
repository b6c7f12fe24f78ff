"""The community's history is written as CSV, with a row for each change."""

import csv
from collections.abc import Mapping
from typing import Any, TextIO
from zoneinfo import ZoneInfo

from commonwatt.calendar import iso
from commonwatt.operations.differences import as_listed, differences, shown
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import CommunityChanged
from commonwatt_adapters.statements.exports import inert


def export_history(ledger: Ledger, zone: ZoneInfo, output: TextIO) -> None:
    table = csv.writer(output, lineterminator="\n")
    table.writerow(["time", "by", "place", "action", "before", "after"])
    before: Mapping[str, Any] = {}
    for entry in ledger.find(CommunityChanged):
        version = entry.record
        after = as_listed(version.terms, version.removed)
        for place, action, *values in differences(before, after):
            table.writerow(
                [iso(version.start, zone), *map(inert, (version.by, place, action, *map(shown, values)))]
            )
        before = after
