"""What a market is: settings, and pure steps from frozen inputs to frozen results.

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
    """What is published of a plan, in a form that is the same for all markets."""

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
    """Where members' prices differ by the zone of the network. The two above are then means."""
    bus_prices: dict[str, Series] = {}
    """What one more kWh costs to supply at each bus."""
    power_kw: SeriesById = {}
    """By member (at the connection), asset and plant. Positive is drawn."""
    more_series: dict[str, Series] = {}
    """The market's own, for dashboards."""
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
    """A set-point for one slot. Positive is drawn."""

    power_kw: float
    idle_kw: float = 0.0
    """What it was expected to do with no order: all the sun there is, the unshifted load, or nothing."""
    reference_kw: float = 0.0
    """What it would have been told with no programme."""


class Dispatch(Frozen):
    """The decisions for one slot."""

    outcome: Outcome
    grid_kw: float
    """What all together are expected to draw from the grid."""
    orders: dict[str, Order] = {}
    """By asset and plant. One under a member's id is for the household's own demand."""
    net_kw: NumberById = {}
    """By member, the power expected at the connection."""
    more_figures: dict[str, float] = {}
    """The market's own, for dashboards, such as `marginal_price`."""
    bus_prices: dict[str, float] = {}

    @property
    def figures(self) -> dict[str, float]:
        return {"grid_kw": self.grid_kw, "curtailed_kw": 0.0} | self.more_figures


class Lesson(Frozen):
    """What a market has learned about its members, up to and including a month."""

    state: dict[str, Any]
    """Only the market reads this."""
    curves: dict[str, dict[str, Series]]
    """For people: by class of day, then by name, a value for each of the 96 quarter-hours."""


@dataclass(frozen=True)
class Planned(Generic[CaseT, PlanT]):
    case: CaseT
    plan: PlanT


@dataclass(frozen=True)
class MarketDay(Generic[CaseT, PlanT]):
    facts: Facts
    planned: Planned[CaseT, PlanT] | None
    """None for a day that this market did not plan, such as imported history."""


class Market(Frozen, Generic[CaseT, PlanT]):
    """The fields of a subclass are the keys under `mechanism` in a configuration."""

    kind: str
    case_type: ClassVar[type[Frozen]]
    plan_type: ClassVar[type[Outcome]] = Outcome
    has_margin: ClassVar[bool] = False
    """Whether the operator keeps the difference between bills and costs. If not, there is none."""
    learns: ClassVar[bool] = False
    """Whether it has a `learn` of its own, for which two months of readings are read."""
    lines: ClassVar[dict[str, str]] = {}
    """How each line of its bills arises, in words for a member. `{rule}` stands for the allocation rule."""
    topics: ClassVar[tuple[str, ...]] = ()
    """Which of the topics `envelope` and `bid` it heeds."""

    @property
    def notice_seconds(self) -> float | None:
        """How long before a slot its price is fixed. None where the day's announced prices bind."""
        return None

    def check(self, community: Community) -> list[str]:
        """Raise `Misfit` for a community that this market cannot run; return advice on one that it can."""
        return []

    @abstractmethod
    def case_for(self, outlook: Outlook) -> CaseT:
        """The day as a case, which is also what `commonwatt solve` reads."""

    def case_with_history(
        self, outlook: Outlook, history: Sequence[MarketDay[CaseT, PlanT]], lesson: Lesson | None
    ) -> CaseT:
        """`history` is the weeks before, oldest first, up to the day before, which may be under way.

        Its days are read as they are asked for. A large community's do not fit in memory together.
        """
        return self.case_for(outlook)

    @classmethod
    @abstractmethod
    def plan(cls, case: CaseT, limits: Limits) -> PlanT:
        """A plan that the checker has accepted, or `PlanFailed`."""

    @classmethod
    @abstractmethod
    def fallback(cls, case: CaseT, reason: str) -> PlanT:
        """A safe, degraded plan that needs no solver."""

    @abstractmethod
    def announce(self, outlook: Outlook, planned: Planned[CaseT, PlanT]) -> Announcement: ...

    def fix_price(self, outlook: Outlook) -> float:
        """The binding price of the slot `outlook.elapsed`, in a market with `notice_seconds`."""
        raise NotImplementedError

    @abstractmethod
    def dispatcher(self, planned: Planned[CaseT, PlanT]) -> Callable[[Outlook], Dispatch]:
        """The day's re-dispatch, which always answers. It may keep a warm solver, and nothing else."""

    @abstractmethod
    def settle(self, day: MarketDay[CaseT, PlanT]) -> Account:
        """One day's money, from facts alone: the same day always gives the same account."""

    def begin_settling(
        self, day: MarketDay[CaseT, PlanT], executor: Executor, days: int = 1
    ) -> Callable[[], Account]:
        """Hand any long work to `executor`. What is returned waits for it, and gives what `settle` would.

        `days` is how many days are known to need settling, since one may not be worth starting workers for.
        """
        return lambda: self.settle(day)

    def estimate(self, day: MarketDay[CaseT, PlanT]) -> Account:
        """The day so far, for running accounts. It is asked for in every slot, so it must be cheap."""
        return self.settle(day)

    def rates(self, day: MarketDay[CaseT, PlanT], member: Member) -> dict[str, Floats]:
        """By name, what a member's bill rests on in each slot, beside their energy."""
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

    def learn(self, lesson: Lesson | None, days: Sequence[MarketDay[CaseT, PlanT]]) -> Lesson | None:
        """Learn from a closed month. `days` begins weeks earlier, for baselines; apply no day twice.

        They come as the `history` of a case does. Of a large community they have a sample of the members.
        """
        return None
