"""The signals, forecasts and envelopes that have arrived for a day are read from the ledger here."""

from collections import defaultdict

from commonwatt.calendar import Day
from commonwatt.metering.series import on_slots
from commonwatt.operations.fixed_prices import FixedPrices, Part, from_instant
from commonwatt.operations.ports import Ledger
from commonwatt.operations.records import SeriesReceived
from commonwatt.schema import Floats


def series_on(
    ledger: Ledger, day: Day, fixed: FixedPrices | None = None, only_topic: str | None = None
) -> dict[str, dict[str, Floats]]:
    """Return each slot's newest value, by topic and name. With `fixed`, a late forecast counts in part."""
    messages: dict[tuple[str, str], list[Part]] = defaultdict(list)
    for entry in ledger.find(SeriesReceived, day.start, day.end):
        series = entry.record
        if only_topic in (None, series.topic):
            since = fixed.open_since(entry.id) if fixed and series.topic == "forecast" else 0
            part = series.start, series.seconds, series.values
            messages[series.topic, series.name] += from_instant(part, since)
    by_topic: dict[str, dict[str, Floats]] = defaultdict(dict)
    for (topic, name), parts in messages.items():
        by_topic[topic][name] = on_slots(day, parts)
    return by_topic
