"""Prices from a file become the signals that a tariff with `feed: true` follows."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from commonwatt.calendar import SLOT_SECONDS, Month
from commonwatt.metering.series import on_slots
from commonwatt.operations.closed_months import closed_month
from commonwatt.operations.records import SeriesReceived
from commonwatt.schema import Refused
from commonwatt.settings import Settings
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.sources.files.prices import PriceSeries

SIGNALS = "import_price", "export_price"


def as_signals(
    prices: PriceSeries, community: Settings, ledger: SqlLedger, config: Path
) -> list[SeriesReceived]:
    signals = list(_signals(prices, community, ledger, config))
    if not signals:
        advice = "write import_price: {price: 0.30, feed: true}, or the same for export_price or a component"
        raise Refused(f"{config}: no price of the tariff follows a feed on the days of this file; {advice}")
    return signals


def _signals(
    prices: PriceSeries, community: Settings, ledger: SqlLedger, config: Path
) -> Iterator[SeriesReceived]:
    @cache
    def as_billed(month: Month) -> Settings:
        """A closed month is corrected on its own terms, whose feeds the configuration may no longer have."""
        closed = closed_month(ledger, community, month)
        return Settings.model_validate(dict(closed.terms)) if closed else community

    calendar = community.calendar
    first, last = (calendar.day_at(int(at)).date for at in (prices.start[0], prices.end[-1] - 1))
    for day in calendar.days(first, last):
        rows = range(np.searchsorted(prices.end, day.start, "right"), np.searchsorted(prices.start, day.end))
        # Where several prices follow one signal, the unit of the tariff's first holds.
        fed = [
            feed
            for each in (as_billed(Month.of(day.date)), community)
            for feed in each.feeds_on(day.date).values()
        ]
        feeds = {feed.signal: feed.price for feed in reversed(fed)}
        spans = (
            (int(prices.start[n]), int(prices.end[n] - prices.start[n]), prices.per_kwh[n : n + 1])
            for n in rows
        )
        slots = on_slots(day, spans)
        edges = np.flatnonzero(np.diff(~np.isnan(slots), prepend=False, append=False)).reshape(-1, 2).tolist()
        for name in (name for name in SIGNALS if name in feeds):
            factor, money = feeds[name].feed_factor, community.currency.code
            if _feed_units(factor) == 100 and prices.currency not in (None, money):
                cause = f"which from {prices.currency} to {money} could be for prices in cents, or per MWh"
                advice = f"give the rate of exchange alone, or import prices in {money}"
                raise Refused(f"{config}: the feed_factor of {name} is {factor:g}, {cause}; {advice}")
            values = (slots * _feed_units(factor)).round(9)
            for a, b in edges:
                start, end = day.start + a * SLOT_SECONDS, day.start + b * SLOT_SECONDS
                yield SeriesReceived(
                    start=start, end=end, topic="signal", name=name, seconds=SLOT_SECONDS, values=values[a:b]
                )


def _feed_units(factor: float) -> int:
    """A factor near 0.001 converts from MWh and one near 0.01 from cents, so the signal must be in those."""
    return 1000 if abs(factor) < 0.004 else 100 if abs(factor) < 0.04 else 1


def unknown_to(ledger: SqlLedger, signals: list[SeriesReceived]) -> list[SeriesReceived]:
    """Return the signals that differ from the newest record about their time."""

    def is_known(signal: SeriesReceived) -> bool:
        held = [entry.record for entry in ledger.find(SeriesReceived, signal.start, signal.end)]
        held = [record for record in held if (record.topic, record.name) == (signal.topic, signal.name)]
        return bool(held) and held[-1].model_dump_json() == signal.model_dump_json()

    return [signal for signal in signals if not is_known(signal)]
