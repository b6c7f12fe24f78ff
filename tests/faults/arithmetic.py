"""A month's bills from what the meters measured and the prices that were heard, with none of our code."""

from collections import Counter
from datetime import datetime
from itertools import permutations

from tests.faults.meters import METERS, SLOT, local

IMPORT_PRICE, EXPORT_PRICE, COUPON_VALUE = 0.30, 0.05, 0.01
# Shares are rounded so that they add up, which can move one by a whole cent.
ROUNDING = {"coupon": 0.005001, "sharing": 0.010001}


def bills(world, month):
    starts = sorted({start for _, start in world.meters.wh if f"{local(start):%Y-%m}" == month})
    net_kwh = {}
    for meter in METERS:
        measured = (world.meters.wh[meter, start] for start in starts)
        net_kwh[meter] = [(drawn - fed_in) / 1000 for drawn, fed_in in measured]
    if world.mechanism == "sharing":
        return _shapley(net_kwh)
    coupons = _coupons(world.wire.published)
    points = {
        meter: sum(max(kwh, 0) * coupons.get(start, 0) for start, kwh in zip(starts, series, strict=True))
        for meter, series in net_kwh.items()
    }
    return {meter: _cost([net_kwh[meter]]) - COUPON_VALUE * max(points[meter], 0) for meter in METERS}


def _cost(together):
    return sum(
        kwh * (IMPORT_PRICE if kwh > 0 else EXPORT_PRICE) for kwh in map(sum, zip(*together, strict=True))
    )


def _shapley(net_kwh):
    orders, shares = list(permutations(METERS)), Counter()
    for order in orders:
        for place, meter in enumerate(order):
            before = [net_kwh[other] for other in order[:place]]
            shares[meter] += (_cost([*before, net_kwh[meter]]) - _cost(before)) / len(orders)
    return shares


def _coupons(published):
    days = [said[0] for topic, said in published.items() if topic.startswith("prices/2")]
    return {
        datetime.fromisoformat(day["start"]).timestamp() + slot * SLOT: points
        for day in days
        for slot, points in enumerate(day["coupons"])
    }
