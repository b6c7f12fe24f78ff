"""A community is described by these settings, whichever market it runs."""

from collections.abc import Iterator
from datetime import date
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from commonwatt.assets.equipment import Equipment
from commonwatt.calendar import Calendar
from commonwatt.community.identity import Identity
from commonwatt.community.members import Member
from commonwatt.community.meters import MeterIndex, Owner, Place, meter_spans, require_one_owner_a_day
from commonwatt.community.network import Network, require_buses
from commonwatt.community.supply import Supply
from commonwatt.money import Currency
from commonwatt.rules import CURRENT_RULES, Rules
from commonwatt.schema import Frozen, InvalidSetting, Refused, require_unique
from commonwatt.tariffs.prices import PriceFeed
from commonwatt.tariffs.tariff import Tariff

Rule = Literal["owen", "owen_classic", "owen_bilateral", "shapley", "proportional"]


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class Allocation(Frozen):
    """This says how a shared cost is divided."""

    rule: Rule = "owen"
    """The rule that divides each day's cost."""


class Community(Frozen):
    community: Identity
    """Who and where the community is."""
    tariff: Annotated[tuple[Tariff, ...], BeforeValidator(_as_list), Field(min_length=1)] = ()
    """One tariff, or a list in order of their `from` dates. Leave it out to keep them in the ledger."""
    allocation: Allocation = Field(default_factory=Allocation)
    """How the `sharing`, `directrix` and `shared_storage` markets divide their cost."""
    members: Annotated[tuple[Member, ...], Field(min_length=1)] = ()
    """Everyone who is or was billed. Leave it out to keep them in the ledger."""
    supply: tuple[Supply, ...] = ()
    """The operator's own plant under `coupon`, and the members' shared solar and wind under `dynamic_nem`."""
    network: Network | None = None
    """Its lines, in the coupon market. Leave it out unless they can be the bottleneck."""
    _rules: Rules = CURRENT_RULES
    _removed: frozenset[str] = frozenset()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_unique(((o.id, (*at, "id")) for o, at in self._owners()), "member, asset and plant")
        require_one_owner_a_day(self._owners())
        for key in ("members", "supply"):
            require_buses(self.network, ((o.bus, (key, n, "bus")) for n, o in enumerate(getattr(self, key))))
        lines = enumerate(self.network.lines if self.network else ())
        named = [(plant.id, ("supply", n, "id")) for n, plant in enumerate(self.supply)]
        require_unique([*named, *((x.id, ("network", "lines", n, "id")) for n, x in lines)], "plant and line")
        for n in range(1, len(self.tariff)):
            if (self.tariff[n].start or date.min) <= (self.tariff[n - 1].start or date.min):
                raise InvalidSetting("must be a date after that of the tariff before it", "tariff", n, "from")
        return self

    def _owners(self) -> Iterator[tuple[Owner, Place]]:
        for m, member in enumerate(self.members):
            yield member, ("members", m)
            for a, asset in enumerate(member.assets):
                yield asset, ("members", m, "assets", a)
        for p, plant in enumerate(self.supply):
            yield plant, ("supply", p)

    @property
    def rules(self) -> Rules:
        """Return today's rules, unless these are the terms of a month that was closed under earlier ones."""
        return self._rules

    def under(self, rules: Rules) -> Self:
        """Return the same community, billed under another version of the rules."""
        same = self.model_copy()
        same._rules = rules
        return same

    @property
    def removed(self) -> frozenset[str]:
        """Return the ids of the members and plant that were taken off the list. Some are kept for bills."""
        return self._removed

    def with_removed(self, removed: frozenset[str]) -> Self:
        same = self.model_copy()
        same._removed = removed
        return same

    @property
    def lacking(self) -> str | None:
        """Return what must be given before anything can be planned or billed, if anything must."""
        keys = [key for key in ("members", "tariff") if not getattr(self, key)]
        if not keys:
            return None
        verb, them = ("are", "them") if keys != ["tariff"] else ("is", "it")
        advice = f"write {them} in the configuration, or load a spreadsheet with commonwatt import"
        return f"{' and '.join(keys)} {verb} missing; {advice}"

    @cached_property
    def by_id(self) -> dict[str, Owner]:
        """Return every member, asset and plant by its id."""
        return {owner.id: owner for owner, _ in self._owners()}

    @cached_property
    def stores(self) -> list[Equipment]:
        """Return the assets that have a state of charge."""
        return [owner for owner in self.by_id.values() if not isinstance(owner, Member) and owner.has_charge]

    @cached_property
    def meter_ids(self) -> frozenset[str]:
        """Return every meter that is, was or will be anybody's."""
        return frozenset(span.meter for owner in self.by_id.values() for span in meter_spans(owner))

    @cached_property
    def meter_index(self) -> MeterIndex:
        return MeterIndex(self.by_id.values())

    def meters_of(self, name: str, day: date) -> list[str]:
        """Return the meters that measure a member, an asset or a plant on that day."""
        return [span.meter for span in meter_spans(self.by_id[name]) if span.holds_on(day)]

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(ZoneInfo(self.community.timezone), self.community.holidays)

    @property
    def currency(self) -> Currency:
        return Currency(self.community.currency)

    def members_on(self, day: date) -> tuple[Member, ...]:
        """Return the day's members with their assets, by id, so that no result depends on their order."""
        members = (member for member, first, last in self._memberships if first <= day <= last)
        return tuple(member.on(day) if member.assets else member for member in members)

    @cached_property
    def _memberships(self) -> list[tuple[Member, date, date]]:
        in_order = sorted(self.members, key=lambda member: member.id)
        return [(member, member.joined or date.min, member.left or date.max) for member in in_order]

    def tariff_on(self, day: date) -> Tariff:
        """Return the day's tariff. The first also holds before its date, since history needs a price too."""
        if not self.tariff:
            raise Refused(self.lacking)
        begun = [tariff for tariff in self.tariff if (tariff.start or date.min) <= day]
        return begun[-1] if begun else self.tariff[0]

    def feeds_on(self, day: date) -> dict[str, PriceFeed]:
        """Return the prices that follow a feed on this day, by their keys in the configuration."""
        return self.tariff_on(day).feeds_on(day)
