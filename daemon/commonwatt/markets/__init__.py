"""Each market has a folder here. These names are public, as far as docs/reference/python.md has them."""

from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.market import Announcement, BillingMarket, Dispatch, Market, MarketDay, Order, Planned
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.case import SlotCase
from commonwatt.schema import Series
from commonwatt.settlement.accounts import Account
from commonwatt.solver.outcome import Limits, Outcome

__all__ = [
    "Account",
    "Announcement",
    "BillingMarket",
    "Dispatch",
    "Facts",
    "Limits",
    "Market",
    "MarketDay",
    "Order",
    "Outcome",
    "Outlook",
    "Planned",
    "Series",
    "SlotCase",
]
