"""The shared storage study plans a recorded day under three scenarios, and with each solver."""

from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple, get_args

from commonwatt.calendar import Day
from commonwatt.days.hindsight import obeyed
from commonwatt.forecasting.foresight import foreseen
from commonwatt.markets.market import MarketDay, Planned
from commonwatt.markets.shared_storage.billing import storage_incomes
from commonwatt.markets.shared_storage.market import SharedStorageMarket
from commonwatt.metering.facts import Facts
from commonwatt.optimisation.pricing.case import Method, SharedStorageCase, SharedStoragePlan
from commonwatt.optimisation.pricing.check import best_responses
from commonwatt.optimisation.pricing.game import Play, PricingGame
from commonwatt.optimisation.schedule.passive import passive_schedule
from commonwatt.schema import Floats
from commonwatt.settlement.accounts import Account
from commonwatt.solver.outcome import Limits
from commonwatt.solver.stopwatch import Deadline


class TimedPlan(NamedTuple):
    plan: SharedStoragePlan
    seconds: float


class StandaloneScenario(NamedTuple):
    """In this scenario each community trades with the grid."""

    bills: dict[str, float]
    grid_kw: Floats


@dataclass(frozen=True)
class SharedStorageDay:
    day: Day
    case: SharedStorageCase
    without_storage: StandaloneScenario
    with_storage: StandaloneScenario
    standalone_incomes: dict[str, float]
    """The storage operators' incomes when each community trades with the grid."""
    account: Account
    """The alliance's account, closed as if the day were a month."""
    solvers: dict[Method, TimedPlan]

    @property
    def plan(self) -> SharedStoragePlan:
        return self.solvers[self.case.method].plan


def study_day(market: SharedStorageMarket, limits: Limits, recorded: Facts) -> SharedStorageDay:
    case = market.case_for(foreseen(recorded))
    solvers = {
        method: _timed_plan(case.model_copy(update={"method": method}), limits) for method in get_args(Method)
    }
    plan = solvers[case.method].plan
    allied = MarketDay(obeyed(recorded, case, plan.schedule, plan.schedule), Planned(case, plan))

    game = PricingGame(case.model_copy(update={"import_limit_kw": None, "export_limit_kw": None}))
    tariff = game.day.import_price, game.day.export_price
    alone = game.play_of(*tariff, best_responses(case, *tariff, Deadline(limits.time_limit_seconds)))
    schedule = dict(zip(game.day.asset_ids, alone.schedule.power_kw, strict=True))
    return SharedStorageDay(
        day=recorded.day,
        case=case,
        without_storage=_standalone(case, Play(game, *tariff, passive_schedule(game.day))),
        with_storage=_standalone(case, alone),
        standalone_incomes=storage_incomes(obeyed(recorded, case, schedule, schedule), *tariff),
        account=market.close(market.settle(allied)),
        solvers=solvers,
    )


def _timed_plan(case: SharedStorageCase, limits: Limits) -> TimedPlan:
    start = monotonic()
    return TimedPlan(SharedStorageMarket.plan(case, limits), monotonic() - start)


def _standalone(case: SharedStorageCase, play: Play) -> StandaloneScenario:
    return StandaloneScenario(
        dict(zip(case.communities, play.bills.tolist(), strict=True)), play.schedule.grid_kw
    )
