"""A month's money from what the meters measured and the prices that were heard, with none of our code."""

import math
from collections import defaultdict
from itertools import combinations

from tests.faults import street
from tests.faults.street import (
    CONNECTIONS,
    DISHONEST,
    EXPORT_PRICE,
    MOVED_IN,
    PREVIOUS_TENANT,
    local,
    month_of,
)
from tests.faults.wire import by_slot


def net_kwh(meters, month):
    """Return the net energy of the month's slots, by their start and by the member who is billed for it."""
    slots = defaultdict(dict)
    for (meter, start), (drawn, fed_in) in meters.wh.items():
        if meter in CONNECTIONS and month_of(start) == month:
            member = PREVIOUS_TENANT if meter == DISHONEST and start < MOVED_IN else meter
            slots[start][member] = (drawn - fed_in) / 1000
    return dict(slots)


def heard(published, key):
    """Return a series of all the days' published prices, by the start of each slot."""
    days = [said[0] for topic, said in list(published.items()) if topic.startswith("prices/2")]
    return {start: value for day in days for start, value in by_slot(day, day[key]).items()}


def summed(slots, amounts):
    """Add up, by member, what `amounts(start, kwh)` gives for each slot."""
    totals = defaultdict(float)
    for start, kwh in slots.items():
        for member, amount in amounts(start, kwh).items():
            totals[member] += amount
    return dict(totals)


def at_tariff(start, kwh):
    return kwh * (street.import_price(start) if kwh > 0 else EXPORT_PRICE)


def grid_bill(slots):
    return sum(at_tariff(start, sum(kwh.values())) for start, kwh in slots.items())


def alone(slots):
    return summed(slots, lambda start, kwh: {member: at_tariff(start, own) for member, own in kwh.items()})


def shapley(slots):
    """Return the shares of the grid bill if every connection is taken as it was metered."""

    def shares(start, kwh):
        found, count = dict.fromkeys(kwh, 0.0), len(kwh)
        for member, own in kwh.items():
            others = [each for other, each in kwh.items() if other != member]
            for size in range(count):
                added = (
                    at_tariff(start, sum(s) + own) - at_tariff(start, sum(s))
                    for s in combinations(others, size)
                )
                found[member] += sum(added) / (count * math.comb(count - 1, size))
        return found

    return summed(slots, shares)


def coupon_bills(slots, coupons):
    points = summed(
        slots, lambda start, kwh: {m: max(own, 0) * coupons.get(start, 0) for m, own in kwh.items()}
    )
    return {m: cost - street.COUPON_VALUE * max(points[m], 0) for m, cost in alone(slots).items()}


def dynamic_bills(slots, prices):
    """Each pays the binding price, and a part by energy of what that leaves of the grid bill."""

    def amounts(start, kwh):
        total, metered = sum(kwh.values()), sum(map(abs, kwh.values()))
        halfway = (street.import_price(start) + EXPORT_PRICE) / 2
        price = prices.get(start, at_tariff(start, total) / total if round(total, 9) else halfway)
        left = at_tariff(start, total) - price * total
        return {member: price * own + left * abs(own) / metered for member, own in kwh.items()}

    return summed(slots, amounts)


def programme_revenue(slots, planned):
    """Return what the grid operator pays for the days that had a plan, scored by the hour."""
    days, revenue = defaultdict(lambda: defaultdict(float)), 0.0
    for start in sorted(slots.keys() & planned):
        days[local(start).date()][start // street.HOUR * street.HOUR] += sum(slots[start].values())
    for hours in days.values():
        wanted = {hour: street.DIRECTRIX[local(hour).hour] for hour in hours}
        if (volume := sum(hours.values())) > 0:
            misses = [abs(hours[hour] / volume - wanted[hour] / sum(wanted.values())) for hour in hours]
            revenue += street.INCENTIVE * volume * math.exp(-sum(misses) / len(misses) / street.GAMMA)
    return revenue


def dispatcher_margin(slots, buy, sell):
    planned = {start: kwh for start, kwh in slots.items() if start in buy}
    takings = sum(
        own * (buy if own > 0 else sell)[start] for start, kwh in planned.items() for own in kwh.values()
    )
    return takings - grid_bill(planned)
