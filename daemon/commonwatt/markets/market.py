"""A market consists of settings, and of pure steps from frozen inputs to frozen results.

Other packages rely on what docs/reference/python.md lists. The rest serves the markets here, and may change.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from pydantic import model_validator

from commonwatt.by_id import NumberById, SeriesById
from commonwatt.community.community import Community
from commonwatt.community.members import Member
from commonwatt.executor import Executor
from commonwatt.forecasting.outlook import Outlook
from commonwatt.metering.facts import Facts
from commonwatt.schema import Floats, Frozen, InvalidSetting, Series
from commonwatt.settlement.accounts import Account
from commonwatt.solver.outcome import Limits, Outcome

CaseT = TypeVar("CaseT", bound=Frozen)
PlanT = TypeVar("PlanT", bound=Outcome)


class ZonePrices(Frozen):
    price: Series
    coupons: Series


class Announcement(Frozen):
    """A plan is published in this form, which is the same for all markets."""

    price: Series
    """What one more kWh costs a member in each slot."""
    grid_kw: Series
    """What all together are to draw from the grid."""
    sell_price: Series | None = None
    """What a kWh that is fed in earns, in a market that sets that too."""
    indicative: bool = False
    """Whether `price` is only a forecast of what `Market.fix_price` will give."""
    coupons: Series | None = None
    zones: dict[str, ZonePrices] = {}
    """The prices by zone of the network, where they differ. `price` and `coupons` are then means."""
    bus_prices: dict[str, Series] = {}
    """What one more kWh costs to supply at each bus."""
    power_kw: SeriesById = {}
    """The planned power of each member (at the connection), asset and plant. Positive is drawn."""
    more_series: dict[str, Series] = {}
    """The market's own series, for dashboards."""
    figures: dict[str, float] = {}
    """The day's numbers, such as `declared_kwh`."""

    @model_validator(mode="after")
    def _has_every_slot(self) -> Self:
        """A plan is published for good, so one that could not be dispatched must fail before."""
        if self.price.ndim != 1:
            raise InvalidSetting("must have a value for each slot", "price")
        if self.grid_kw.shape != self.price.shape:
            raise InvalidSetting(
                f"must have a value for each of the {len(self.price)} slots of price", "grid_kw"
            )
        return self

    @property
    def series(self) -> dict[str, Floats]:
        return {"grid_kw": self.grid_kw, "curtailed_kw": np.zeros(len(self.price))} | self.more_series


class Order(Frozen):
    """An order is a set-point for one slot. Positive power is drawn."""

    power_kw: float
    idle_kw: float = 0.0
    """What it was expected to do with no order: all the sun there is, the unshifted load, or nothing."""
    reference_kw: float = 0.0
    """What it would have been told with no programme."""


class Dispatch(Frozen):
    """A dispatch holds the decisions for one slot."""

    outcome: Outcome
    grid_kw: float
    """What all together are expected to draw from the grid."""
    orders: dict[str, Order] = {}
    """The orders by asset and plant. One under a member's id is for the household's own demand."""
    net_kw: NumberById = {}
    """By member, the power expected at the connection."""
    more_figures: dict[str, float] = {}
    """The market's own figures, for dashboards, such as `marginal_price`."""
    bus_prices: dict[str, float] = {}

    @property
    def figures(self) -> dict[str, float]:
        return {"grid_kw": self.grid_kw, "curtailed_kw": 0.0} | self.more_figures


class Lesson(Frozen):
    """A lesson is what a market has learned about its members, up to and including a month."""

    state: dict[str, Any]
    """Only the market reads this."""
    curves: dict[str, dict[str, Series]]
    """The curves that people are shown, by class of day and then by name, each with 96 quarter-hours."""


@dataclass(frozen=True)
class Planned(Generic[CaseT, PlanT]):
    case: CaseT
    plan: PlanT


@dataclass(frozen=True)
class MarketDay(Generic[CaseT, PlanT]):
    facts: Facts
    planned: Planned[CaseT, PlanT] | None
    """The case and plan, or None for a day that this market did not plan, such as imported history."""


class BillingMarket(Frozen):
    """Every market bills. A direct subclass does nothing else: it publishes no plans, prices or set-points.

    The fields of a subclass are the keys under `mechanism` in a configuration.
    """

    kind: str
    has_margin: ClassVar[bool] = False
    """Whether the operator keeps the difference between bills and costs. If not, there is none."""
    lines: ClassVar[dict[str, str]] = {}
    """How each line of its bills arises, in words for a member. `{rule}` stands for the allocation rule."""
    topics: ClassVar[tuple[str, ...]] = ()
    """Which of the topics `envelope` and `bid` it heeds."""

    @property
    def notice_seconds(self) -> float | None:
        """Return how long before a slot its price is fixed, or None if no price is fixed slot by slot."""
        return None

    def check(self, community: Community) -> list[str]:
        """Return advice on a community, or raise `InvalidSetting` if this market cannot run it."""
        return []

    @abstractmethod
    def settle(self, day: MarketDay[Any, Any]) -> Account:
        """Return one day's money from its facts alone, so that the same day always gives the same account."""

    def begin_settling(
        self, day: MarketDay[Any, Any], executor: Executor, days: int = 1
    ) -> Callable[[], Account]:
        """Hand any long work to `executor`. What is returned waits for it, and gives what `settle` would.

        `days` is how many days are known to need settling, since one may not be worth starting workers for.
        """
        return lambda: self.settle(day)

    def estimate(self, day: MarketDay[Any, Any]) -> Account:
        """Return the account of the day so far. Running accounts ask in every slot, so it must be cheap."""
        return self.settle(day)

    def rates(self, day: MarketDay[Any, Any], member: Member) -> dict[str, Floats]:
        """Return the named series that a member's bill rests on in each slot, beside their energy."""
        facts = day.facts
        together_kwh = facts.connections.net_kwh.sum(axis=0)
        return {
            "import_price": facts.import_price,
            "export_price": facts.export_price,
            "all_net_kwh": together_kwh,
        }

    def close(self, month: Account) -> Account:
        """Apply the rules that hold for a month's sum."""
        return month


class Market(BillingMarket, Generic[CaseT, PlanT]):
    """This market also plans each day ahead, and dispatches every quarter-hour."""

    case_type: ClassVar[type[Frozen]]
    plan_type: ClassVar[type[Outcome]] = Outcome
    learns: ClassVar[bool] = False
    """Whether it has a `learn` of its own, for which two months of readings are read."""
    _bills_need_plans: ClassVar[bool] = True
    """False if bills rest only on readings, orders and binding prices, which hold in any time zone."""
    _heeds_plan_costs: ClassVar[bool] = False
    """Whether it steers by `Outlook.plan_costs`, and not only by the price per kWh."""

    @abstractmethod
    def case_for(self, outlook: Outlook) -> CaseT:
        """Return the day as a case, which is also what `commonwatt solve` reads."""

    def case_with_history(
        self, outlook: Outlook, history: Sequence[MarketDay[CaseT, PlanT]], lesson: Lesson | None
    ) -> CaseT:
        """Return the day as a case, given the weeks up to the day before, which may still be under way.

        The days of `history` come oldest first and are read on demand, as they may not fit in memory.
        """
        return self.case_for(outlook)

    @classmethod
    @abstractmethod
    def plan(cls, case: CaseT, limits: Limits) -> PlanT:
        """Return a plan that the checker has accepted, or raise `PlanFailed`."""

    @classmethod
    @abstractmethod
    def fallback(cls, case: CaseT, reason: str) -> PlanT:
        """Return a safe, degraded plan that needs no solver."""

    @abstractmethod
    def announce(self, outlook: Outlook, planned: Planned[CaseT, PlanT]) -> Announcement: ...

    def fix_price(self, outlook: Outlook) -> float:
        """Return the binding price of the slot `outlook.elapsed`, in a market with `notice_seconds`."""
        raise NotImplementedError

    @abstractmethod
    def dispatcher(self, planned: Planned[CaseT, PlanT]) -> Callable[[Outlook], Dispatch]:
        """Return the day's re-dispatch, which always answers. It may keep a warm solver, and nothing else."""

    def learn(self, lesson: Lesson | None, days: Sequence[MarketDay[CaseT, PlanT]]) -> Lesson | None:
        """Learn from a closed month. `days` begins weeks earlier, for baselines; apply no day twice.

        The days are read on demand. Those of a large community have only a sample of its members.
        """
        return None
