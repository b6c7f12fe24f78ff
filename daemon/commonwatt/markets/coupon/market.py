"""Each of the coupon market's steps is done in a file of its own."""

from collections.abc import Callable, Sequence
from typing import Literal

from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.community.network import require_buses
from commonwatt.community.supply import by_role
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.coupon import billing, day_ahead, learning
from commonwatt.markets.coupon.intraday import EconomicDispatcher
from commonwatt.markets.coupon.prices import CouponDay, CouponPlanned, coupons_of
from commonwatt.markets.coupon.settings import CouponSettings
from commonwatt.markets.market import Announcement, Dispatch, Lesson, Market
from commonwatt.optimisation.commitment import planning
from commonwatt.optimisation.commitment.case import CommitmentCase, CommitmentPlan
from commonwatt.schema import Floats, InvalidSetting
from commonwatt.settlement.accounts import Account
from commonwatt.solver.outcome import Limits


class CouponMarket(CouponSettings, Market[CommitmentCase, CommitmentPlan]):
    """Members keep their tariff, and earn points for drawing energy when it is cheap to supply."""

    kind: Literal["coupon"] = "coupon"
    """Selects this market."""
    case_type = CommitmentCase
    plan_type = CommitmentPlan
    has_margin = learns = True
    lines = {
        "energy": "What you drew in each quarter-hour, times its import price.",
        "feed_in": "What you fed in, times the export price.",
        "bonus": (
            "What you drew in each quarter-hour, times its coupon points and their value. A month's bonus is "
            "never a charge."
        ),
    }

    def check(self, community: Community) -> list[str]:
        if self.grid is None and not community.supply:
            raise InvalidSetting(
                "is null, but an island needs plant of its own under supply", "mechanism", "grid"
            )
        require_buses(community.network, [(self.grid.bus, ("mechanism", "grid", "bus"))] if self.grid else [])
        advice = []
        if (self.reserve_kw or self.reserve_fraction) and not by_role(community.supply).units:
            advice.append(
                "No thermal unit under supply can hold the reserve, so every plan will be degraded."
            )
        grid = self.grid
        if not community.supply and grid and grid.import_price is None and grid.import_limit_kw is None:
            advice.append(
                "Coupons will appear only when members feed in about as much as they draw, or more. "
                "To reward other hours, list plant under supply or set mechanism.grid.import_price."
            )
        flexible = [a.id for m in community.members for a in m.assets if not a.is_weather_driven]
        if flexible:
            advice.append(
                f"The coupon market sends no set-points to members' own assets, such as {flexible[0]}. "
                "Their controllers can follow the published prices."
            )
        return advice

    def case_for(self, outlook: Outlook) -> CommitmentCase:
        return self.case_with_history(outlook, (), None)

    def case_with_history(
        self, outlook: Outlook, history: Sequence[CouponDay], lesson: Lesson | None
    ) -> CommitmentCase:
        return day_ahead.case_for(self, outlook, history, learning.elasticities(self, lesson))

    @classmethod
    def plan(cls, case: CommitmentCase, limits: Limits) -> CommitmentPlan:
        return planning.solve(case, limits)

    @classmethod
    def fallback(cls, case: CommitmentCase, reason: str) -> CommitmentPlan:
        return planning.without_solver(case, reason)

    def announce(self, outlook: Outlook, planned: CouponPlanned) -> Announcement:
        return day_ahead.announce(planned)

    def dispatcher(self, planned: CouponPlanned) -> Callable[[Outlook], Dispatch]:
        return EconomicDispatcher(planned, self.lookahead_slots)

    def settle(self, day: CouponDay) -> Account:
        return billing.settle(self, day)

    def rates(self, day: CouponDay, member: Member) -> dict[str, Floats]:
        rates = {"import_price": day.facts.import_price, "export_price": day.facts.export_price}
        if day.planned:
            points = coupons_of(day.planned, [member])[0]
            rates |= {"points_per_kwh": points, "bonus_per_kwh": day.planned.case.coupon_value * points}
        return rates

    def close(self, month: Account) -> Account:
        return billing.close(month)

    def learn(self, lesson: Lesson | None, days: Sequence[CouponDay]) -> Lesson | None:
        return learning.learn(self, lesson, days)
