"""A community as its configuration describes it, whichever market it runs."""

from collections.abc import Iterator
from datetime import date
from difflib import get_close_matches
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from babel.numbers import is_currency
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from commonwatt.assets.settings import Battery, Equipment, Vehicle
from commonwatt.calendar import Calendar
from commonwatt.community.members import Member
from commonwatt.community.network import Network, require_buses
from commonwatt.community.supply import Supply
from commonwatt.money import Currency
from commonwatt.rules import CURRENT_RULES, Rules
from commonwatt.schema import Frozen, Id, InvalidSetting, Positive, Refused, require_unique
from commonwatt.tariffs.tariff import Price, Tariff, feeds_in

Rule = Literal["owen", "owen_classic", "owen_bilateral", "shapley", "proportional"]


def _known_zone(name: str) -> str:
    zones = available_timezones() - {"localtime"}  # That one is the host's.
    if name not in zones:
        nearest = get_close_matches(name, zones, 1, 0.5) or ["Europe/Vienna"]
        raise ValueError(f"is {name!r}, which is not a time zone; write a name such as {nearest[0]}")
    return name


def _known_currency(code: str) -> str:
    if not is_currency(code):
        raise ValueError(f"is {code!r}; write a currency's three capital letters, such as EUR")
    return code


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class Holidays(Frozen):
    """Days that count as rest days, for tariffs and forecasts."""

    country: str | None = None
    """Two letters, such as AT: that country's public holidays."""
    region: str | None = None
    """The state or province, such as CA."""
    dates: tuple[date, ...] = ()
    """Further days."""

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        try:
            self._public  # noqa: B018
        except NotImplementedError as error:
            raise InvalidSetting(f"has no calendar of holidays: {error}") from None
        return self

    @cached_property
    def _public(self) -> dict[date, str]:
        if self.country is None:
            return {}
        from holidays import country_holidays  # Slow to import.

        return country_holidays(self.country, subdiv=self.region)

    def __contains__(self, day: object) -> bool:
        return day in self.dates or day in self._public


class Identity(Frozen):
    """Who and where the community is."""

    id: Id
    """Names the community in topics."""
    timezone: Annotated[str, AfterValidator(_known_zone)]
    """Days, months and tariffs follow this zone, never the host's."""
    currency: Annotated[str, AfterValidator(_known_currency)]
    """ISO 4217 code. Bills are rounded to its smallest unit."""
    exchange_rates: dict[Annotated[str, AfterValidator(_known_currency)], Positive] = {}
    """By earlier currency, what one of it is worth in `currency`. It converts corrections of its months."""
    name: str | None = None
    """Shown on statements and pages."""
    address: str | None = None
    """Shown on statements, with anything else that must name the sender, such as a tax number."""
    statement_note: str | None = None
    """Printed on every statement, such as where to pay."""
    holidays: Holidays = Field(default_factory=Holidays)
    """Public holidays."""


class Allocation(Frozen):
    """How a shared cost is divided."""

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
        self._require_one_user_of_each_meter()
        for key in ("members", "supply"):
            require_buses(self.network, ((o.bus, (key, n, "bus")) for n, o in enumerate(getattr(self, key))))
        lines = enumerate(self.network.lines if self.network else ())
        named = [(plant.id, ("supply", n, "id")) for n, plant in enumerate(self.supply)]
        require_unique([*named, *((x.id, ("network", "lines", n, "id")) for n, x in lines)], "plant and line")
        for n in range(1, len(self.tariff)):
            if (self.tariff[n].start or date.min) <= (self.tariff[n - 1].start or date.min):
                raise InvalidSetting("must be a date after that of the tariff before it", "tariff", n, "from")
        return self

    def _require_one_user_of_each_meter(self) -> None:
        """A meter can pass from one member to the next, but no day of it can be on two bills."""
        used: dict[str, list[tuple[str, date, date]]] = {}
        for owner, at in self._owners():
            always = [(owner.meter or owner.id, date.min, date.max)]
            for n, (meter, first, last) in enumerate(
                owner.tenancies() if isinstance(owner, Member) else always
            ):
                for other, since, until in used.setdefault(meter, []):
                    if max(first, since) <= min(last, until):
                        advice = "give it an id of its own, or part the two with joined and left"
                        place = (*at, "moves", n - 1, "meter") if n else (*at, "meter")
                        raise InvalidSetting(
                            f"uses {meter!r} a second time, while {other} has it; {advice}", *place
                        )
                used[meter].append((owner.id, first, last))

    def _owners(self) -> Iterator[tuple[Member | Equipment, tuple[str | int, ...]]]:
        for m, member in enumerate(self.members):
            yield member, ("members", m)
            for a, asset in enumerate(member.assets):
                yield asset, ("members", m, "assets", a)
        for p, plant in enumerate(self.supply):
            yield plant, ("supply", p)

    @property
    def rules(self) -> Rules:
        """Today's rules, unless these are the terms of a month that was closed under earlier ones."""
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
    def by_id(self) -> dict[str, Member | Equipment]:
        """Every member, asset and plant."""
        return {owner.id: owner for owner, _ in self._owners()}

    @cached_property
    def stores(self) -> list[Battery | Vehicle]:
        return [owner for owner in self.by_id.values() if isinstance(owner, Battery | Vehicle)]

    @cached_property
    def meters(self) -> dict[str, str]:
        """The id of the meter of each member, asset and plant, after all moves."""
        return {name: o.meter or name for name, o in self.by_id.items()} | self._moved(date.max)

    def meters_on(self, day: date) -> dict[str, str]:
        return self.meters | self._moved(day) if self._movers else self.meters

    @cached_property
    def meter_ids(self) -> frozenset[str]:
        """Every meter that is or was anybody's."""
        return frozenset(
            [*self.meters.values(), *(m for each in self._movers for m, _, _ in each.tenancies())]
        )

    @cached_property
    def _movers(self) -> list[Member]:
        return [member for member in self.members if member.moves]

    def _moved(self, day: date) -> dict[str, str]:
        return {member.id: member.meter_on(day) for member in self._movers}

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
        """Before the first tariff's date, that tariff: history needs a price too."""
        if not self.tariff:
            raise Refused(self.lacking)
        begun = [tariff for tariff in self.tariff if (tariff.start or date.min) <= day]
        return begun[-1] if begun else self.tariff[0]

    def feeds_on(self, day: date) -> dict[str, Price]:
        """Return the prices that follow a feed on this day, by their keys in the configuration."""
        return feeds_in(self.tariff_on(day), "tariff")
