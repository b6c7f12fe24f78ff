"""This module looks up the record of a closed month."""

from commonwatt.calendar import Month
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import MonthClosed
from commonwatt.schema import Refused
from commonwatt.settings import Settings


def closed_month(ledger: Ledger, settings: Settings, month: Month) -> MonthClosed | None:
    """Find the month's record by its name, so that it stays closed if the time zone is changed."""
    found = ledger.find(MonthClosed, *settings.calendar.span(month))
    return next((entry.record for entry in found if entry.record.statement.month == str(month)), None)


def require_closed(ledger: Ledger, settings: Settings, month: Month) -> MonthClosed:
    if record := closed_month(ledger, settings, month):
        return record
    raise Refused(f"{month} is not closed; close it with settle --final")
