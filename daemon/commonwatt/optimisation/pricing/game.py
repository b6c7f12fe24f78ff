"""The game holds the players' terms, and works out what any prices and schedules come to under them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from commonwatt.arrays import summed
from commonwatt.optimisation.pricing.band import Band
from commonwatt.optimisation.pricing.case import SharedStorageCase
from commonwatt.optimisation.schedule.appraisal import Schedule
from commonwatt.optimisation.schedule.case import SchedulePlan
from commonwatt.optimisation.schedule.portfolio import Portfolio
from commonwatt.schema import Floats

# A kWh over the dispatcher's limit counts for this multiple of the highest price. The worst slot counts
# twice, so that an excess which cannot be avoided is spread.
LIMIT_PENALTY = 1_000
# Money that a community pays more than alone counts so many times. It comes before the limit.
LOSS_PENALTY = 100_000
# A solver's rounding is less than these, in kW and as a part of a day's money.
TOLERANCE_KW, RELATIVE_TOLERANCE = 1e-5, 1e-8


class PricingGame:
    def __init__(self, case: SharedStorageCase) -> None:
        self.day, self.band, self.count = Portfolio.of(case), Band.of(case), len(case.communities)
        self.community = np.zeros(len(case.members), np.int64)
        """The number of each member's community."""
        for number, rows in enumerate(case.communities.values()):
            self.community[rows] = number
        prices = self.day.import_price, self.day.export_price, self.band.least_buy
        self.unit_price = float(max(abs(price).max() for price in prices)) or 1.0
        """The solvers count in this, so that their tolerances mean the same in any currency."""
        self.unit_money = self.unit_price * self.day.hours
        self.rounding = (
            RELATIVE_TOLERANCE * self.unit_money * max(float(abs(self.day.idle_net_kw).sum()), 100.0)
        )

    def play(self, buy: Floats, sell: Floats, power_kw: Floats) -> "Play":
        return Play(self, buy, sell, Schedule(self.day, power_kw))

    def play_of(self, buy: Floats, sell: Floats, plans: dict[str, SchedulePlan]) -> "Play":
        kw = {name: kw for plan in plans.values() for name, kw in plan.schedule.items()}
        power_kw = np.array([kw[name] for name in self.day.asset_ids]).reshape(-1, self.day.slots)
        return self.play(buy, sell, power_kw)


@dataclass(frozen=True)
class Play:
    """A play is a set of prices with the schedules that answer them. Tables have a row for each community."""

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
        """Return each community's bill, discomfort and wear together."""
        day, moved = self.game.day, self.schedule.moved_kw
        own = np.zeros_like(moved)
        for block in day.blocks:
            own += day.by_asset(block.cost_per_hour(moved[block.asset]), block.asset)
        by_community = summed(own, self.game.community[day.owner], self.game.count)
        costs: Floats = self.bills + day.hours * by_community.sum(axis=1)
        return costs

    @cached_property
    def profit(self) -> float:
        return float(self.bills.sum()) - self.schedule.grid_bill

    @cached_property
    def penalty(self) -> float:
        """Return the penalty for the dispatcher's limits. It steers, and is in no reported figure."""
        day, kw = self.game.day, self.schedule.grid_kw[self.game.day.elapsed :]
        over = np.maximum(kw - day.grid_limits_kw[0], -kw - day.grid_limits_kw[1])
        over = over[over > TOLERANCE_KW]
        return LIMIT_PENALTY * self.game.unit_money * float(over.sum() + over.max(initial=0))

    def merit(self, most_costs: Floats, weight: float = LOSS_PENALTY) -> float:
        """Return the profit less the penalties for the limits and for costs above `most_costs`."""
        worse_off = (self.costs - most_costs - self.game.rounding).clip(0)
        return self.profit - self.penalty - weight * float(worse_off.sum())
