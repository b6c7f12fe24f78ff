"""Days on which an asset's orders, its own meter and its connection meter may each say something else."""

from dataclasses import replace

import numpy as np

from commonwatt.calendar import Month
from commonwatt.markets.coupon import CouponMarket
from commonwatt.markets.dynamic_nem import DynamicNemMarket
from commonwatt.markets.market import MarketDay, Planned
from commonwatt.markets.shared_storage import SharedStorageMarket
from commonwatt.settlement.accounts import total
from commonwatt.settlement.statement import draw_up
from tests.builders import community, facts
from tests.markets.directrix.days import FLAT, LOSSLESS, SHARING, TODAY, between, outlook

POOLED = {"sharing": SHARING, "directrix": FLAT, "shared_storage": SharedStorageMarket()}
MARKETS = POOLED | {"coupon": CouponMarket(), "dynamic_nem": DynamicNemMarket()}

PEAK = {"price": 0.2, "periods": [{"from": "17:00", "to": "21:00", "price": 0.5}]}
# At that tariff such a home owes 6.00 a day.
HOME_KW = between(17, 21, 2, otherwise=0.5)
HOMES = dict.fromkeys(("ash", "birch", "cedar"), HOME_KW)
BATTERY = {"kind": "battery", "capacity_kwh": 15, "charge_kw": 5, "discharge_kw": 5, "initial_soc": 0}
BATTERY |= LOSSLESS
# It fills at night and empties over the peak, which saves 15 x 0.30.
CYCLE_KW = between(0, 3, 5) - between(17, 21, 3.75)


def street(ash=(), birch=(), rule="owen", grouped=False, export_price=0.05):
    members = [{"id": "ash", "assets": list(ash)}, {"id": "birch", "assets": list(birch)}, {"id": "cedar"}]
    for member in members[: 2 * grouped]:
        member["group"] = "lane"
    tariff = {"import_price": PEAK, "export_price": export_price}
    return community(members=members, tariff=tariff, allocation={"rule": rule})


def published(market, people, forecast=HOMES):
    """A plan that needs no solver. Settling reads only its terms, its prices and its forecasts."""
    case = market.case_for(outlook(people, forecast))
    plan = market.fallback(case, "a test")
    if market.kind == "shared_storage":
        plan = plan.model_copy(update={"buy_price": case.import_price, "sell_price": case.export_price})
    return Planned(case, plan)


def day_of(market, people, kw, orders=None, forecast=HOMES, **known):
    """A day without `orders` was never planned. Homes that `kw` leaves out draw as forecast."""
    plan = None if orders is None else published(market, people, forecast)
    return MarketDay(facts(people, kw=forecast | kw, orders=orders or {}, **known), plan)


def obeying(people, orders, **more):
    """The meters of the homes and of batteries and cars that do just as they are told."""
    kw = dict(more.get("forecast", HOMES))
    for member in people.members:
        for asset in (asset for asset in member.assets if asset.id in orders):
            kw[asset.id] = np.nan_to_num(orders[asset.id].power_kw)
            kw[member.id] = kw[member.id] + kw[asset.id]
    return kw


def under(rules, day):
    return replace(day, facts=replace(day.facts, community=day.facts.community.under(rules)))


def statement(market, *days):
    month = market.close(total(map(market.settle, days)))
    found = draw_up(Month.of(TODAY), days[0].facts.community.currency, month, has_margin=market.has_margin)
    assert found.balanced
    return found


def totals(market, *days):
    return {name: bill.total for name, bill in statement(market, *days).members.items()}
