"""This module turns a file's wall times into instants, by the order of its dates and its time zone."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from commonwatt.schema import Integers, Refused
from commonwatt_adapters.sources.files.meters.columns import Column, MeterTable
from commonwatt_adapters.sources.files.meters.time_cells import OFFSET, day_number, day_text, offset_of
from commonwatt_adapters.sources.files.meters.words import Vocabulary, folded

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
NAMED = {
    "Europe/Brussels": Vocabulary("", "cet cest mez mesz"),
    "Europe/Helsinki": Vocabulary("", "eet eest"),
    "Europe/London": Vocabulary("", "bst"),
    "UTC": Vocabulary("", "utc gmt"),
}
ZONE_LINE = Vocabulary("time~zone zeitzone tijdzone fuseau zona~horaria tidszon times~(?:are~)?in")
WALL_EPOCH = datetime.fromtimestamp(0, UTC)


def zone_named(text: str) -> tzinfo | None:
    with suppress(ValueError):
        if found := re.search(rf"(?=utc|gmt|^[-+]){OFFSET}", folded(text)):
            return timezone(timedelta(seconds=offset_of(found)))
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        if found := re.search(r"[A-Z][a-z]+(/[A-Z][\w+-]+)+", text):
            return ZoneInfo(found[0])
    return next((ZoneInfo(key) for key, says in NAMED.items() if says(text)), None)


def zone_given(given: str | None) -> tzinfo | None:
    if given and not zone_named(given):
        raise Refused(f"--timezone is {given!r}; write one such as Europe/Vienna, UTC or +01:00")
    return zone_named(given or "")


def zone_of(table: MeterTable, header: str, given: str | None, usual: ZoneInfo) -> tzinfo:
    said = map(zone_named, [header, *filter(ZONE_LINE, table.above)])
    return zone_given(given) or next(filter(None, said), usual)


def date_order(table: MeterTable, column: Column, given: str | None, several_a_day: bool) -> tuple[str, bool]:
    """Return the order of day and month that suits the whole file, and whether its dates left that open."""
    days = {day for day in map(day_text, column.texts()) if re.fullmatch(r"\d\d?\W+\d\d?\W+\d+\.?", day)}
    if given or not days:
        return given or "dmy", bool(days)
    read = {order: _days(days, order) for order in ORDERS}
    most = max(map(len, read.values()))
    orders = [order for order in ORDERS if len(read[order]) == most]
    name = folded(column.name)
    spelled = (
        "dmy" if re.search(r"(dd|tt|jj)\Wmm", name) else "mdy" if re.search(r"^[^y]*mm\Wdd", name) else ""
    )
    if spelled in orders:
        return spelled, True
    if not most or all(read[order] == read[orders[0]] for order in orders):
        return orders[0], True
    if "dmy" in orders and all("." in day for day in days):
        return "dmy", True
    # Days that follow each other, read the wrong way round, lie a month or a year apart.
    spans = {order: max(read[order].values()) - min(read[order].values()) for order in orders}
    best, second = sorted(orders, key=spans.__getitem__)[:2]
    if (several_a_day or most > 12) and spans[best] <= 2 * most and spans[second] > 5 * spans[best]:
        return best, True
    flags = " or ".join(f"--dates {order}" for order in orders)
    raise table.fault(f"in dates such as {min(days)}, day and month could be either way round; say {flags}")


def _days(texts: set[str], order: str) -> dict[str, int]:
    days = {}
    for text in texts:
        with suppress(ValueError):
            days[text] = day_number(text, order)
    return days


def instants(walls: Integers, zone: tzinfo) -> tuple[Integers, Integers]:
    """Return the two instants that each wall time can mean.

    The second is later in the repeated hour of autumn, earlier for a skipped time, and otherwise the same.
    """
    quarters, index = np.unique(walls // 900, return_inverse=True)
    moments = [WALL_EPOCH + timedelta(seconds=900 * quarter) for quarter in quarters.tolist()]
    early, late = (
        np.array([at.replace(tzinfo=zone, fold=fold).timestamp() for at in moments], np.int64)[index]
        + walls % 900
        for fold in (0, 1)
    )
    return early, late
