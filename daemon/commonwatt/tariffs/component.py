"""Every kind of tariff component answers the same questions, so that nothing outside asks for its kind.

A component is either a part of the price per kWh, which the markets plan with and bill (`price_part`), or is
charged on top of their bills. In both cases it may keep numbers from each day (`measure`), from which it
bills the month (`bill`) and tells the next plan what is at stake (`plan_costs`). The days' numbers are kept
apart, so a charge need not add up over days.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Annotated, ClassVar, Generic, Protocol, Self, TypeVar

from pydantic import AfterValidator, Field

from commonwatt.calendar import Day
from commonwatt.dated import Dated
from commonwatt.money import Currency
from commonwatt.schema import Floats
from commonwatt.tariffs.plan_costs import PlanCost, SlotCost
from commonwatt.tariffs.prices import PriceFeed, Signals

C_co = TypeVar("C_co", bound="Component", covariant=True)

# By name, a number for each member.
Columns = Mapping[str, Floats]
# A measure of this name is the day's money, and is shown in a statement's table of days.
AMOUNT = "amount"


class MemberMeters(Protocol):
    """The members' energy has a row for each member and a column for each slot."""

    @property
    def import_kwh(self) -> Floats: ...

    @property
    def export_kwh(self) -> Floats: ...

    @property
    def net_kwh(self) -> Floats: ...


@dataclass(frozen=True)
class Usage:
    """A day's metered energy is what a component measures."""

    day: Day
    signals: Signals
    members: MemberMeters
    plant_kwh: Floats
    """The net energy of the community's own plant in each slot, negative when it produces."""
    is_retail: bool
    """Whether the market sells members their own energy at the tariff, and does not net it."""

    @property
    def grid_kwh(self) -> Floats:
        """Return the net energy at the community's connection in each slot."""
        kwh: Floats = self.members.net_kwh.sum(axis=0) + self.plant_kwh
        return kwh


@dataclass(frozen=True)
class ComponentDay(Generic[C_co]):
    """On each day on which it held, a component had its terms and may have measured something."""

    date: date
    terms: C_co
    measured: Columns
    """Zero for those who were no member that day. It is empty for a day that was not measured."""


@dataclass(frozen=True)
class BilledMonth:
    """A month is billed to its members, who are in the order of the rows of every column."""

    length_days: int
    member_days: Sequence[frozenset[date]]
    """For each member, the days of their membership that have begun."""
    owed: Floats
    """What each owes so far: the market's lines, and for a kind that is `billed_last` the other charges."""


@dataclass(frozen=True)
class Charge:
    """A component charges each member an amount for the month, before rounding."""

    amounts: Floats
    figures: Columns = field(default_factory=dict)
    """The numbers from which `Component.explain` words the line."""
    is_one_cost: bool = False
    """Whether the amounts are shares of one cost, and so must add up to it when they are rounded."""


def _printable(name: str) -> str:
    if not name.isprintable() or name != name.strip():
        raise ValueError(f"is {name!r}; write a name on one line, with no space at either end")
    return name


class Component(Dated):
    """The fields of a subclass are the keys of an item of `tariff.components`."""

    kind: str
    name: Annotated[str, Field(min_length=1, max_length=60), AfterValidator(_printable)]
    """Shown on bills. To change the terms, give a second component the same name and later dates."""
    own_line: bool = False
    """Show it as a line of its own on each bill. That changes nobody's total."""

    in_words: ClassVar[str]
    """What a component of this kind is, such as "a levy per kWh"."""
    common_line: ClassVar[str | None] = None
    """The line, `fixed_fees` or `tax`, for charges that have none of their own. With None, each has one."""
    billed_last: ClassVar[bool] = False
    """Whether it is worked out from what members owe with all other charges, as tax is."""
    looks_back: ClassVar[bool] = True
    """Whether its `plan_costs` need the month so far, which is then read for each plan and dispatch."""

    @property
    def key(self) -> str:
        """Components with the same key are billed together, as one charge whose terms change by date."""
        return f"{self.kind}:{self.name}"

    @property
    def is_billed(self) -> bool:
        """A component that is only a part of the markets' price needs neither `measure` nor `bill`."""
        return True

    @property
    def part_of(self) -> str | None:
        """Return the market's line that has this charge in it already, or None if it is added to the bill."""
        return None

    @property
    def has_plan_costs(self) -> bool:
        """Tell whether it has costs for a plan that are not in the price per kWh."""
        return type(self).plan_costs is not Component.plan_costs and not self.part_of

    @property
    def price_feed(self) -> PriceFeed | None:
        return None

    def price_part(self, day: Day, signals: Signals) -> SlotCost | None:
        """Return its part of the import or export price, which the markets both plan with and bill."""
        return None

    def plan_costs(self, day: Day, so_far: Sequence[ComponentDay[Self]]) -> Iterable[PlanCost]:
        """Return what a plan of this day costs beyond the price per kWh, given the month so far."""
        return ()

    def measure(self, usage: Usage) -> Columns:
        """Return what must be kept of this day to bill the month. The names are Python identifiers."""
        return {}

    @classmethod
    @abstractmethod
    def bill(cls, days: Sequence[ComponentDay[Self]], month: BilledMonth) -> Charge | None:
        """Return the month's charge, from the days so far on which the components of one key held."""

    @classmethod
    @abstractmethod
    def explain(cls, figures: Mapping[str, float], currency: Currency) -> str:
        """Return how a member's own line arose, from their figures of the charge."""
