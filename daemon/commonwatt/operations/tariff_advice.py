"""A tariff can be valid and still not say what was meant. These warnings name the place and the mend."""

import json
import re
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.calendar import Day
from commonwatt.community.identity import Holidays
from commonwatt.markets.registry import ignores_plan_costs
from commonwatt.settings import Settings
from commonwatt.tariffs.component import Component
from commonwatt.tariffs.energy import EnergyPrice
from commonwatt.tariffs.per_kwh import Surcharge
from commonwatt.tariffs.prices import Period, Price, TimedPrice, prices_in
from commonwatt.tariffs.tariff import Tariff

# The first and the last day on which something holds.
DateSpan = tuple[date, date]

QUOTED_IN_CENTS = "AUD", "CAD", "CHF", "EUR", "GBP", "NZD", "USD"
# In those currencies, no price of energy and no fee, levy or markup is this high for a kWh.
DEAREST_KWH, DEAREST_SURCHARGE = 3, 1
ONLY_THE_FALLBACK = "are only the fallback, for the times when the feed has no price."
# Every weekday of every month is in any span of this many days, and in the one that begins on this date.
YEAR_AND_A_MONTH, ANY_DATE = 400, date(2025, 1, 1)


def tariff_advice(settings: Settings) -> list[str]:
    """Return warnings about the tariffs and the market's own prices, for `check` and the service's log."""
    holidays, advice = settings.community.holidays, list[str]()
    for key, tariff, in_force in _tariffs(settings):
        for place, component in tariff.placed:
            at = f"{key}.{place}"
            first, last = _span_of(component, tariff, in_force)
            if first > last:
                advice.append(f"{at} can never hold, as its dates lie outside those of its tariff.")
                continue
            if component.has_plan_costs and ignores_plan_costs(settings.mechanism):
                advice.append(
                    f"{at} is billed, but does not steer the plans of the {settings.mechanism.kind} market. "
                    "It does in sharing and directrix."
                )
            for _, price in prices_in(component, at):
                advice += _about_cents(at, price, settings.currency.code)
                advice += _about_periods(at, price, (first, last), holidays)
                advice += _about_the_fallback(key, at, price)
                advice += _about_an_unused_feed(at, price)
        advice += _about_feeds_counted_twice(key, tariff)
    advice += _about_components_cut_short(settings)
    for at, price in prices_in(settings.mechanism, "mechanism"):
        advice += _about_cents(at, price, settings.currency.code)
        advice += _about_an_unused_feed(at, price)
        advice += _about_periods(at, price, (date.min, date.max), holidays)
        if isinstance(price, Price) and price.feed and price.periods:
            advice.append(f"{at}.periods {ONLY_THE_FALLBACK}")
    return advice


def _tariffs(settings: Settings) -> Iterator[tuple[str, Tariff, DateSpan]]:
    starts = [tariff.start or date.min for tariff in settings.tariff[1:]]
    spans = zip(
        [date.min, *starts], [*(start - timedelta(days=1) for start in starts), date.max], strict=True
    )
    for n, (tariff, span) in enumerate(zip(settings.tariff, spans, strict=True)):
        yield f"tariff[{n}]" if starts else "tariff", tariff, span


def _span_of(component: Component, tariff: Tariff, in_force: DateSpan) -> DateSpan:
    """What holds on a tariff's first day holds for as long before it as the tariff does."""
    start, (first, last) = tariff.start or date.min, component.span
    if last < start:
        return start, last
    return in_force[0] if first <= start else first, min(last, in_force[1])


def _about_cents(at: str, price: TimedPrice, code: str) -> Iterator[str]:
    """Suppliers quote cents, and 26 for 0.26 would make every bill a hundred times too high."""
    prices = {at: price.price} | {f"{at}.periods[{n}]": each.price for n, each in enumerate(price.periods)}
    highest = max(prices, key=prices.__getitem__)
    limits = [(highest, prices[highest], DEAREST_SURCHARGE if isinstance(price, Surcharge) else DEAREST_KWH)]
    if isinstance(price, Price):
        limits.append((f"{at}.feed_markup", price.feed_markup, DEAREST_SURCHARGE))
    for place, amount, limit in limits:
        if code in QUOTED_IN_CENTS and abs(amount) >= limit:
            yield f"{place} is {amount:g} {code} a kWh. If those are cents, write {amount / 100:g}."


def _about_an_unused_feed(at: str, price: TimedPrice) -> Iterator[str]:
    if isinstance(price, Price) and not price.feed and (price.feed_markup or price.feed_factor != 1):
        unused = "feed_markup" if price.feed_markup else "feed_factor"
        yield f"{at}.{unused} has no effect, as the price follows no feed. Write feed: true beside it."


def _about_components_cut_short(settings: Settings) -> Iterator[str]:
    """A later tariff replaces the whole of the one before, which is easily missed for a dated component."""
    for n, (tariff, later) in enumerate(pairwise(settings.tariff)):
        start, kept = later.start or date.min, {component.key for _, component in later.placed}
        for place, each in tariff.placed:
            if each.until and each.span[0] < start <= each.until and each.key not in kept:
                yield (
                    f"tariff[{n}].{place} is to hold until {each.until}, but its tariff is replaced on "
                    f"{start}. To keep it, list it in tariff[{n + 1}] too."
                )


def _about_the_fallback(key: str, at: str, price: TimedPrice) -> Iterator[str]:
    if isinstance(price, Price) and price.feed and price.periods:
        periods = [
            period.model_dump(mode="json", by_alias=True, exclude_defaults=True)
            | {"price": round(period.price - price.price, 9)}
            for period in price.periods
        ]
        is_export = isinstance(price, EnergyPrice) and price.direction == "export"
        kind = "energy, direction: export, name: Bonus" if is_export else "grid_fee, name: Grid fee"
        written = re.sub(r'"([a-z_]+)"', r"\1", json.dumps(periods))
        yield (
            f"{at}.periods {ONLY_THE_FALLBACK} To add their extra to the feed, write in their place, under "
            f"{key}.components: {{kind: {kind}, price: 0, periods: {written}}}"
        )


def _about_feeds_counted_twice(key: str, tariff: Tariff) -> Iterator[str]:
    fed = [(place, each, feed.signal) for place, each in tariff.placed if (feed := each.price_feed)]
    for n, (place, component, signal) in enumerate(fed):
        for earlier, other, same in fed[:n]:
            if signal == same and component.overlaps(other):
                yield f"{key}.{place} follows the same feed as {earlier}, so the feed is charged twice."


def _about_periods(at: str, price: TimedPrice, span: DateSpan, holidays: Holidays) -> Iterator[str]:
    days = _kinds_of_day(span, holidays) if price.periods else []
    covered = [np.array([period.covers(day) for day in days]) for period in price.periods]
    for n, (period, slots) in enumerate(zip(price.periods, covered, strict=True)):
        if not slots.any():
            cause = "its times, days and months never occur"
            cause += "" if span == (date.min, date.max) else " between the dates of its price"
            if "holiday" in (period.days or ()) and not (holidays.country or holidays.dates):
                cause = "no day is a holiday; name the country or the dates under community.holidays"
        elif not (slots & ~np.any([np.zeros_like(slots), *covered[:n]], axis=0)).any():
            earlier = " and ".join(f"periods[{m}]" for m in range(n) if (covered[m] & slots).any())
            cause = f"all its times are in {earlier}, and the first period holds; list it earlier"
        else:
            continue
        yield f"{at}.periods[{n}] ({_in_words(period)}) can never hold: {cause}."


def _kinds_of_day(span: DateSpan, holidays: Holidays) -> list[Day]:
    """Return one day for each weekday, and one holiday, of each month, as far as the span has them."""
    first, last = span
    is_long = (last - first).days >= YEAR_AND_A_MONTH
    length = YEAR_AND_A_MONTH if is_long else (last - first).days + 1
    dates = [(ANY_DATE if is_long else first) + timedelta(days=n) for n in range(length)]
    days = [(day, not is_long and day in holidays) for day in dates]
    days += [(day, True) for day in holidays.dates if first <= day <= last]
    # Public holidays move from year to year, so in a long span any month may have one.
    days += [(day, True) for day in dates if is_long and holidays.country]
    kinds = {
        (day.month, "holiday" if is_holiday else day.weekday()): (day, is_holiday) for day, is_holiday in days
    }
    return [Day(day, ZoneInfo("UTC"), is_holiday) for day, is_holiday in kinds.values()]


def _in_words(period: Period) -> str:
    written = period.model_dump(mode="json", by_alias=True)
    return f"{period.price:g} from {written['from']} to {written['to']}"
