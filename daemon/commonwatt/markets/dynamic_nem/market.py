"""Each step of dynamic net metering is done in a file of its own."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import ClassVar, Literal

from commonwatt.calendar import SLOT_HOURS
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.forecasting.outlook import Outlook
from commonwatt.markets.dynamic_nem import billing, intraday, planning
from commonwatt.markets.dynamic_nem.case import NemCase, NemPlan
from commonwatt.markets.dynamic_nem.check import check_plan
from commonwatt.markets.dynamic_nem.live_day import case_of, expected_kw
from commonwatt.markets.dynamic_nem.settings import NemSettings
from commonwatt.markets.market import Announcement, Dispatch, Market, MarketDay, Planned
from commonwatt.schema import Floats, InvalidSetting
from commonwatt.settlement.accounts import Account
from commonwatt.solver.outcome import Limits

NemDay = MarketDay[NemCase, NemPlan]


class DynamicNemMarket(NemSettings, Market[NemCase, NemPlan]):
    """All members buy and sell at one price, which falls from the import to the export price with the sun."""

    kind: Literal["dynamic_nem"] = "dynamic_nem"
    """Selects this market."""
    case_type = NemCase
    plan_type = NemPlan
    lines = {
        "energy": "What you drew less what you fed in, times the community's price, in each quarter-hour.",
        "shared_solar": "Your share of what the community's own plant made, at the same prices.",
        "balancing": (
            "What those prices left over of the grid bill in each quarter-hour. It goes by metered energy, "
            "apart from any that was put on those who left their own bid or forecast."
        ),
        "price_refund": (
            "What a false bid or forecast cost other members by moving the price. Its sender pays it to them."
        ),
    }
    topics = "envelope", "bid"
    _bills_need_plans: ClassVar[bool] = False

    @property
    def notice_seconds(self) -> float:
        return self.price_notice_seconds

    def check(self, community: Community) -> list[str]:
        if community.network:
            raise InvalidSetting(
                "is for the coupon market; under dynamic_nem, give members envelopes", "network"
            )
        for n, plant in enumerate(community.supply):
            if not plant.is_weather_driven:
                raise InvalidSetting(
                    f"is {plant.kind}; under dynamic_nem only pv and wind are shared", "supply", n, "kind"
                )
        members = {member.id for member in community.members}
        for name, shares in self.shares.items():
            if all(plant.id != name for plant in community.supply):
                raise InvalidSetting("is not a plant under supply", "mechanism", "shares", name)
            for stranger in sorted(shares.keys() - members):
                raise InvalidSetting("is not a member", "mechanism", "shares", name, stranger)
            if not any(shares.values()):
                raise InvalidSetting(
                    "has no share above 0; leave it out for equal shares", "mechanism", "shares", name
                )
        return list(self._advice(community))

    def _advice(self, community: Community) -> Iterator[str]:
        if stores := [store.id for store in community.stores]:
            yield (
                f"This market sends no set-points to batteries and cars, such as {stores[0]}. "
                "Their controllers can follow the published prices."
            )
        for member in community.members:
            limit_kw = (
                self.envelope.import_limit_kw if member.import_limit_kw is None else member.import_limit_kw
            )
            least_kw = (
                member.bid[-1].kw if member.bid else sum(asset.least_demand_kw for asset in member.assets)
            )
            if limit_kw is not None and least_kw > limit_kw:
                yield (
                    f"{member.id} uses at least {least_kw:g} kW, so without sun it cannot keep "
                    f"its import limit of {limit_kw:g} kW."
                )

    def case_for(self, outlook: Outlook) -> NemCase:
        return case_of(self, outlook.facts, expected_kw(outlook))

    @classmethod
    def plan(cls, case: NemCase, limits: Limits) -> NemPlan:
        plan = planning.plan(case)
        check_plan(case, plan)
        return plan

    @classmethod
    def fallback(cls, case: NemCase, reason: str) -> NemPlan:
        note = f"The indicative prices are the import prices, as clearing failed: {reason}"
        plan = planning.plan(case, case.whole(case.import_price))
        return plan.model_copy(update={"status": "degraded", "notes": (note,)})

    def announce(self, outlook: Outlook, planned: Planned[NemCase, NemPlan]) -> Announcement:
        plan, series = planned.plan, planning.series_of(planned.case, planned.plan)
        return Announcement(
            price=plan.price,
            indicative=True,
            power_kw=plan.schedule | plan.net_kw,
            grid_kw=plan.grid_kw,
            more_series=series,
            figures={
                "grid_bill": plan.grid_bill,
                "curtailed_kwh": SLOT_HOURS * float(series["curtailed_kw"].sum()),
                "surplus_gain": sum(plan.surplus.values()) - sum(plan.surplus_alone.values()),
            },
        )

    def fix_price(self, outlook: Outlook) -> float:
        return intraday.binding_price(self, outlook)

    def dispatcher(self, planned: Planned[NemCase, NemPlan]) -> Callable[[Outlook], Dispatch]:
        return partial(intraday.dispatch, self)

    def settle(self, day: NemDay) -> Account:
        return billing.settle(self, day.facts)

    def rates(self, day: NemDay, member: Member) -> dict[str, Floats]:
        return billing.rates(self, day.facts, member)
