"""Each step of the market is done in a file of its own."""

from collections.abc import Callable
from typing import Literal

from commonwatt.assets.registry import KINDS
from commonwatt.community.community import Community
from commonwatt.days.expected import expected_day
from commonwatt.days.hindsight import schedule_of
from commonwatt.executor import Executor, run_serially
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.connection import limits_of, refuse_plant_and_lines
from commonwatt.markets.market import Announcement, Dispatch, Market, Planned
from commonwatt.markets.shared_storage import billing
from commonwatt.markets.shared_storage.intraday import ExchangeDispatcher
from commonwatt.markets.shared_storage.settings import SharedStorageSettings
from commonwatt.optimisation.pricing import planning
from commonwatt.optimisation.pricing.case import SharedStorageCase, SharedStoragePlan, communities_of
from commonwatt.schema import InvalidSetting
from commonwatt.settlement.accounts import Account
from commonwatt.settlement.pool import SHARE_IN_WORDS
from commonwatt.settlement.wording import IMBALANCE_IN_WORDS, MISSED_ORDERS, MISSED_ORDERS_IN_WORDS
from commonwatt.solver.outcome import Limits

StoragePlanned = Planned[SharedStorageCase, SharedStoragePlan]


class SharedStorageMarket(SharedStorageSettings, Market[SharedStorageCase, SharedStoragePlan]):
    """Groups of members share batteries, and trade with a dispatcher who sets a buy and a sell price."""

    kind: Literal["shared_storage"] = "shared_storage"
    """Selects this market."""
    case_type = SharedStorageCase
    plan_type = SharedStoragePlan
    lines = {
        "energy": SHARE_IN_WORDS,
        billing.IMBALANCE: IMBALANCE_IN_WORDS,
        MISSED_ORDERS: MISSED_ORDERS_IN_WORDS,
        billing.FEE: "The part of its margin that the dispatcher keeps, divided by what each saved.",
    }

    def check(self, community: Community) -> list[str]:
        refuse_plant_and_lines(community, self.kind)
        for m, member in enumerate(community.members):
            for a, asset in enumerate(member.assets):
                if not KINDS[asset.kind].fits_price_game:
                    message = f"is {asset.kind}, which shared_storage cannot plan; sharing and directrix can"
                    raise InvalidSetting(message, "members", m, "assets", a, "kind")
        advice = self.check_band(community)
        if len(communities_of(community.members)) == 1:
            advice.append("All members are one community, so the dispatcher has nobody to trade between.")
        if not any(asset.is_buffer for member in community.members for asset in member.assets):
            advice.append("No member has a battery, so nothing takes up the errors of the forecasts.")
        return advice

    def case_for(self, outlook: Outlook) -> SharedStorageCase:
        band = self.band(outlook.facts.import_price, outlook.facts.export_price)
        return SharedStorageCase(
            mechanism="shared_storage",
            min_price=band.min_price,
            max_price=band.max_price,
            max_mean_price=band.max_mean_price,
            **self.model_dump(include={"min_spread", "method", "seed", "effort"}),
            **limits_of(self),
            **expected_day(outlook),
        )

    @classmethod
    def plan(cls, case: SharedStorageCase, limits: Limits) -> SharedStoragePlan:
        return planning.solve(case, limits)

    @classmethod
    def fallback(cls, case: SharedStorageCase, reason: str) -> SharedStoragePlan:
        return planning.without_solver(case, reason)

    def announce(self, outlook: Outlook, planned: StoragePlanned) -> Announcement:
        plan, schedule = planned.plan, schedule_of(planned.case, planned.plan.schedule)
        day, curtailed_kw = schedule.portfolio, schedule.curtailed_kw
        return Announcement(
            price=plan.buy_price,
            sell_price=plan.sell_price,
            power_kw=dict(zip(day.member_ids, schedule.net_kw, strict=True)) | plan.schedule,
            grid_kw=plan.grid_kw,
            more_series={"curtailed_kw": curtailed_kw},
            figures={
                "grid_bill": plan.grid_bill,
                "dispatcher_margin": plan.profit,
                "curtailed_kwh": day.hours * float(curtailed_kw.sum()),
            },
        )

    def dispatcher(self, planned: StoragePlanned) -> Callable[[Outlook], Dispatch]:
        return ExchangeDispatcher(planned)

    def settle(self, day: billing.StorageDay) -> Account:
        return self.begin_settling(day, run_serially)()

    def begin_settling(
        self, day: billing.StorageDay, executor: Executor, days: int = 1
    ) -> Callable[[], Account]:
        return billing.begin(day, self.returned_share, executor, days)

    def estimate(self, day: billing.StorageDay) -> Account:
        return billing.estimate(day, self.returned_share)

    def close(self, month: Account) -> Account:
        return billing.close(month)
