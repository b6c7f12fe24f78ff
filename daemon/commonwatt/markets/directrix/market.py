"""Each step of the two markets is done in a file of its own."""

from collections.abc import Callable
from typing import ClassVar, Generic, Literal, TypeVar

from commonwatt.community.community import Community
from commonwatt.days.lumped import Lumped
from commonwatt.executor import Executor, run_serially
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.connection import ConnectionSettings, limits_of, refuse_plant_and_lines
from commonwatt.markets.directrix import billing
from commonwatt.markets.directrix.announcement import announce
from commonwatt.markets.directrix.intraday import ScheduleDispatcher
from commonwatt.markets.directrix.settings import DirectrixSettings
from commonwatt.markets.market import Announcement, Dispatch, Market, MarketDay, Planned
from commonwatt.optimisation.schedule import planning
from commonwatt.optimisation.schedule.case import CommunityCase, DirectrixCase, SchedulePlan, SharingCase
from commonwatt.settlement.accounts import Account
from commonwatt.settlement.pool import SHARE_IN_WORDS
from commonwatt.settlement.wording import ADJUSTMENT_IN_WORDS, MISSED_ORDERS, MISSED_ORDERS_IN_WORDS
from commonwatt.solver.outcome import Limits

CaseT = TypeVar("CaseT", bound=CommunityCase)


class CommunityMarket(ConnectionSettings, Market[CaseT, SchedulePlan], Generic[CaseT]):
    """Whether there is a programme is in the case, so all later steps are the same for both markets."""

    plan_type = SchedulePlan
    _heeds_plan_costs: ClassVar[bool] = True
    lines = {
        "energy": SHARE_IN_WORDS,
        "adjustment": ADJUSTMENT_IN_WORDS,
        MISSED_ORDERS: MISSED_ORDERS_IN_WORDS,
    }

    def check(self, community: Community) -> list[str]:
        refuse_plant_and_lines(community, self.kind)
        return []

    @classmethod
    def plan(cls, case: CaseT, limits: Limits) -> SchedulePlan:
        return planning.solve(case, limits)

    @classmethod
    def fallback(cls, case: CaseT, reason: str) -> SchedulePlan:
        return planning.without_solver(case, reason)

    def announce(self, outlook: Outlook, planned: Planned[CaseT, SchedulePlan]) -> Announcement:
        return announce(outlook, planned)

    def dispatcher(self, planned: Planned[CaseT, SchedulePlan]) -> Callable[[Outlook], Dispatch]:
        return ScheduleDispatcher(planned)

    def settle(self, day: MarketDay[CaseT, SchedulePlan]) -> Account:
        return self.begin_settling(day, run_serially)()

    def begin_settling(
        self, day: MarketDay[CaseT, SchedulePlan], executor: Executor, days: int = 1
    ) -> Callable[[], Account]:
        rule = day.facts.community.allocation.rule
        accounts = billing.begin(day, [rule], executor, days)
        return lambda: accounts()[rule]

    def estimate(self, day: MarketDay[CaseT, SchedulePlan]) -> Account:
        return billing.estimate(day)


class SharingMarket(CommunityMarket[SharingCase]):
    """Members net their energy, steer their assets for the least bill, and divide that bill by a rule."""

    kind: Literal["sharing"] = "sharing"
    """Selects this market."""
    case_type = SharingCase
    _bills_need_plans: ClassVar[bool] = False

    def case_for(self, outlook: Outlook) -> SharingCase:
        return SharingCase(mechanism="sharing", **limits_of(self), **Lumped(outlook).expected_day())


class DirectrixMarket(DirectrixSettings, CommunityMarket[DirectrixCase]):
    """Members share energy, and a programme pays for a net import of the shape that the grid asks for."""

    kind: Literal["directrix"] = "directrix"
    """Selects this market."""
    case_type = DirectrixCase

    def check(self, community: Community) -> list[str]:
        advice = super().check(community)
        if self.directrix is None:
            advice.append(
                "A day has no programme unless the directrix signal covers it before it is planned. "
                "For a standing shape, set mechanism.directrix."
            )
        return advice

    def case_for(self, outlook: Outlook) -> DirectrixCase:
        return DirectrixCase(
            mechanism="directrix",
            directrix=self.directrix_on(outlook.facts),
            incentive_per_kwh=self.incentive_per_kwh,
            gamma=self.gamma,
            scoring_minutes=self.scoring_minutes,
            declared_kwh=self.declared_kwh,
            method=self.method,
            **limits_of(self),
            **Lumped(outlook).expected_day(),
        )
