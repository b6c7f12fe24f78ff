"""The players' terms, and what any prices and schedules come to under them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from commonwatt.optimisation.arrays import summed
from commonwatt.optimisation.pricing.band import Band
from commonwatt.optimisation.pricing.case import SharedStorageCase
from commonwatt.optimisation.schedule.appraisal import Schedule
from commonwatt.optimisation.schedule.case import SchedulePlan
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Floats

# What a kWh over the dispatcher's limit counts for, as a multiple of the highest price. The worst slot counts
# twice, so that an excess which cannot be avoided is spread.
OVER_THE_LIMIT = 1_000
# What a unit of money counts for that a community pays more than alone. It comes before the limit.
WORSE_OFF = 100_000
# A solver's rounding, in kW and as a part of a day's money.
NO_KW, NO_PART = 1e-5, 1e-8


class PricingGame:
    def __init__(self, case: SharedStorageCase) -> None:
        self.day, self.band, self.count = Portfolio.of(case), Band.of(case), len(case.communities)
        self.community = np.zeros(len(case.members), np.int64)
        """Of each member."""
        for number, rows in enumerate(case.communities.values()):
            self.community[rows] = number
        prices = self.day.import_price, self.day.export_price, self.band.least_buy
        self.unit_price = float(max(abs(price).max() for price in prices)) or 1.0
        """The solvers count in this, so that their tolerances mean the same in any currency."""
        self.unit_money = self.unit_price * self.day.hours
        self.rounding = NO_PART * self.unit_money * max(float(abs(self.day.idle_net_kw).sum()), 100.0)

    def play(self, buy: Floats, sell: Floats, power_kw: Floats) -> "Play":
        return Play(self, buy, sell, Schedule(self.day, power_kw))

    def play_of(self, buy: Floats, sell: Floats, plans: dict[str, SchedulePlan]) -> "Play":
        kw = {name: kw for plan in plans.values() for name, kw in plan.schedule.items()}
        power_kw = np.array([kw[name] for name in self.day.asset_ids]).reshape(-1, self.day.slots)
        return self.play(buy, sell, power_kw)


@dataclass(frozen=True)
class Play:
    """Prices, and the schedules that answer them. Tables have a row for each community."""

    game: PricingGame
    buy: Floats
    sell: Floats
    schedule: Schedule

    @cached_property
    def exchange_kw(self) -> Floats:
        return summed(self.schedule.net_kw, self.game.community, self.game.count)

    @cached_property
    def bills(self) -> Floats:
        kw = self.exchange_kw
        bills: Floats = self.game.day.hours * (kw.clip(0) @ self.buy + kw.clip(None, 0) @ self.sell)
        return bills

    @cached_property
    def costs(self) -> Floats:
        """Bill, discomfort and wear."""
        day, moved = self.game.day, self.schedule.moved_kw
        loads, stores = day.loads, day.stores
        own = np.zeros_like(moved)
        own[loads.asset] = loads.discomfort * moved[loads.asset] ** 2
        own[stores.asset] = stores.wear_cost_per_kwh * (-moved[stores.asset]).clip(0)
        by_community = summed(own, self.game.community[day.owner], self.game.count)
        costs: Floats = self.bills + day.hours * by_community.sum(axis=1)
        return costs

    @cached_property
    def profit(self) -> float:
        return float(self.bills.sum()) - self.schedule.grid_bill

    @cached_property
    def penalty(self) -> float:
        """For the dispatcher's limits. It steers, and is in no figure that is reported."""
        day, kw = self.game.day, self.schedule.grid_kw[self.game.day.elapsed :]
        over = np.maximum(kw - day.grid_limits_kw[0], -kw - day.grid_limits_kw[1])
        over = over[over > NO_KW]
        return OVER_THE_LIMIT * self.game.unit_money * float(over.sum() + over.max(initial=0))

    def merit(self, most_costs: Floats, weight: float = WORSE_OFF) -> float:
        worse_off = (self.costs - most_costs - self.game.rounding).clip(0)
        return self.profit - self.penalty - weight * float(worse_off.sum())
