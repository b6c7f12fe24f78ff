"""A day stays under the market in which it began, whatever is configured later.

A plan names its market. A market that only bills has no plans, so the ledger records each of its days.
"""

from typing import Any

from commonwatt.calendar import Day
from commonwatt.markets.market import BillingMarket, Market
from commonwatt.markets.registry import MARKETS
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import MarketAssigned, PlanPublished
from commonwatt.settings import Settings


def recorded_market(settings: Settings, dump: dict[str, Any]) -> BillingMarket:
    """Return the market that a record names. If its kind is still configured, the configured terms hold."""
    configured = settings.mechanism
    return configured if configured.kind == dump["kind"] else MARKETS[dump["kind"]].model_validate(dump)


def assignment(ledger: Ledger, day: Day) -> MarketAssigned | None:
    """Return the day's record. It is found by the day's middle, so that a new time zone does not lose it."""
    middle = (day.start + day.end) // 2
    found = ledger.latest(MarketAssigned, middle, middle + 1)
    return found.record if found else None


def unplanned_market(settings: Settings, ledger: Ledger, day: Day) -> BillingMarket:
    """Return the market that bills a day which has no plan."""
    assigned = assignment(ledger, day)
    return recorded_market(settings, assigned.market) if assigned else settings.mechanism


def is_steered(settings: Settings, ledger: Ledger, day: Day) -> bool:
    """Tell whether a day has a plan, or is to get one."""
    if ledger.has(PlanPublished, day.start):
        return True
    return isinstance(settings.mechanism, Market) and assignment(ledger, day) is None
