"""The checker holds a plan against the words of its case, with none of the code that cleared it.

Each member's answer must be the best one at the price, and the price must be the grid's wherever the
community trades with it. Together, those conditions prove the plan optimal.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from commonwatt.markets.dynamic_nem.case import (
    Curve,
    Device,
    FixedLoad,
    NemCase,
    NemMember,
    NemPlan,
    PricedLoad,
)
from commonwatt.schema import Flags, Floats
from commonwatt.solver.outcome import PlanFailed

# Relative to the size of what is compared, for power and for prices.
TOLERANCE = 1e-6


class PriceRange(NamedTuple):
    """These are the prices at which a device would choose what it was given."""

    lowest: Floats
    highest: Floats


def check_plan(case: NemCase, plan: NemPlan) -> None:
    price, buy, sell = plan.price, case.import_price, case.export_price
    slack = TOLERANCE * (abs(buy) + abs(sell) + 1e-3)
    grid_kw, scale = np.zeros(case.slots), np.ones(case.slots)
    for member in case.members:
        grid_kw += plan.net_kw[member.id]
        scale += abs(plan.net_kw[member.id])
        _check_member(member, plan, slack)
    for plant in case.shared:
        grid_kw += plan.schedule[plant.id]
        lowest, highest = _prices_of(plant, plan.schedule[plant.id])
        _require((lowest <= price + slack) & (price - slack <= highest), f"{plant.id} is wrongly curtailed")
    _require(abs(grid_kw - plan.grid_kw) <= TOLERANCE * scale, "the members do not add up to the grid")
    lowest = np.where(grid_kw > TOLERANCE * scale, buy, np.minimum(buy, sell))
    highest = np.where(grid_kw < -TOLERANCE * scale, sell, np.maximum(buy, sell))
    _require((lowest - slack <= price) & (price <= highest + slack), "the price is not the grid's")


def _check_member(member: NemMember, plan: NemPlan, slack: Floats) -> None:
    net_kw, given = plan.net_kw[member.id], [plan.schedule[asset.id] for asset in member.assets]
    ranges = [_prices_of(asset, kw) for asset, kw in zip(member.assets, given, strict=True)]
    if member.bid:
        given.append(plan.bid_kw[member.id])
        ranges.append(_prices_of_bid(member.id, member.bid, given[-1]))
    near = TOLERANCE * (1 + sum(map(abs, given)))
    _require(abs(net_kw - member.base_kw - sum(given)) <= near, f"the assets of {member.id} do not add up")
    lowest, highest = np.full(len(net_kw), -np.inf), np.full(len(net_kw), np.inf)
    for prices in ranges:
        lowest, highest = np.maximum(lowest, prices.lowest), np.minimum(highest, prices.highest)
    over, under = _beyond(member, net_kw)
    # Beyond a limit, every device must be at its own; at a limit, the member's own price may differ.
    _require((over <= near) | (highest == np.inf), f"{member.id} draws more than its envelope allows")
    _require((under <= near) | (lowest == -np.inf), f"{member.id} feeds in more than its envelope allows")
    lowest = np.maximum(lowest, np.where(under >= -near, -np.inf, plan.price))
    highest = np.minimum(highest, np.where(over >= -near, np.inf, plan.price))
    _require(lowest <= highest + slack, f"{member.id} could do better at the price")


def _beyond(member: NemMember, net_kw: Floats) -> Iterator[Floats]:
    for sign, limit in ((1, member.import_limit_kw), (-1, member.export_limit_kw)):
        yield sign * net_kw - (np.inf if limit is None else limit)


def _prices_of(device: Device, kw: Floats) -> PriceRange:
    near = TOLERANCE * (1 + abs(kw))
    worth, margin = np.zeros(len(kw)), np.zeros(len(kw))
    if isinstance(device, FixedLoad):
        least = most = device.kw
    elif isinstance(device, PricedLoad):
        floor = 0.0 if device.min_kw is None else device.min_kw
        ceiling = np.inf if device.max_kw is None else device.max_kw
        most = np.clip(device.kw * (1 - device.elasticity), floor, ceiling)
        least = np.where(device.elasticity < 0, floor, most)
        per_kw = device.reference_price / np.maximum(-device.elasticity * device.kw, 1e-100)
        worth, margin = device.reference_price - per_kw * (kw - device.kw), per_kw * near
    else:
        least, most = -device.available_kw, -device.available_kw * (not device.curtailable)
    _require((least - near <= kw) & (kw <= most + near), f"{device.id} is outside its limits")
    return PriceRange(
        np.where(kw >= most - near, -np.inf, worth - margin),
        np.where(kw <= least + near, np.inf, worth + margin),
    )


def _prices_of_bid(member: str, bid: Curve, kw: Floats) -> PriceRange:
    near = TOLERANCE * (1 + abs(kw))
    _require((bid[-1].kw - near <= kw) & (kw <= bid[0].kw + near), f"{member} is outside its bid")

    def last_price_for(wanted: Floats) -> Floats:
        price = np.full(len(kw), -np.inf)
        for cheap, dear in pairwise(bid):
            part = np.minimum((cheap.kw - wanted) / np.maximum(cheap.kw - dear.kw, 1e-100), 1)
            price = np.where(cheap.kw >= wanted, cheap.price + part * (dear.price - cheap.price), price)
        return np.where(bid[-1].kw >= wanted, np.inf, price)

    return PriceRange(last_price_for(kw + near), last_price_for(kw - near))


def _require(holds: Flags, fault: str) -> None:
    if not np.all(holds):
        raise PlanFailed(f"{fault} in slot {int(np.argmin(holds))}")
