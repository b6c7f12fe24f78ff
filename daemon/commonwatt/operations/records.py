"""The ledger holds these records. They are only ever appended, and each is also the event that announces it.

A record's `kind` and the names of its fields, down to those of the models in it, are a part of the ledger's
format; the names of the classes are not. Neither database takes a body over 1 GB, and a plan takes about 680
bytes for each member, which ends one community at about 1.4 million.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeVar

from commonwatt.by_id import JsonByName, PackedTable, PackedTables, SeriesById
from commonwatt.community.bids import Bid
from commonwatt.forecasting.scores import Scores, Source
from commonwatt.markets.market import Announcement, Dispatch, Lesson
from commonwatt.rules import Rules
from commonwatt.schema import Frozen, Series
from commonwatt.settlement.accounts import Account
from commonwatt.settlement.statement import Statement
from commonwatt.solver.outcome import Outcome

SeriesTopic = Literal["forecast", "signal", "import_limit_kw", "export_limit_kw"]
HoldReason = Literal["before_tenancy", "overrules_file", "changes_past", "leap"]


class Record(Frozen):
    """A record is about the time from `start` up to `end`."""

    kind: ClassVar[str]
    once: ClassVar[bool] = False
    """Whether the ledger refuses a second record of this kind with the same `key`."""

    start: int
    end: int

    @property
    def key(self) -> int:
        """Return what no second record of this kind may have, if the kind is there only `once`."""
        return self.start


R = TypeVar("R", bound=Record, covariant=True)
M = TypeVar("M", bound=Frozen)


@dataclass(frozen=True)
class Entry(Generic[R]):
    id: int
    known_at: int
    record: R


class Started(Record):
    kind = "started"


class CommunityChanged(Record):
    """This version of the community came into force at `start`."""

    kind = "community"
    once = True
    follows: int
    """The entry of the version before, or 0. Of two changes to the same version, the second is refused."""
    by: str
    """`file`, or what else made the change."""
    terms: JsonByName
    """The members, tariffs and market, with the members who are only kept for their bills."""
    digest: str
    """That of the terms, by which versions are compared without reading them."""
    removed: tuple[str, ...]
    """The members and plant that an earlier version listed, and this one does not."""

    @property
    def key(self) -> int:
        return self.follows


class ReadingsStored(Record):
    kind = "readings"
    intervals: dict[str, tuple[int, int]] = {}
    """By meter, the span of its new intervals."""
    instants: dict[str, tuple[int, int]] = {}
    """By meter, the first and the last of its new registers and samples."""
    sampled: tuple[str, ...] = ()
    """The meters that gave a charge or a power."""


class ReadingsEarly(Record):
    """These readings were valid, but lay in the future by our clock. They are on no bill."""

    kind = "early"
    meter: str
    readings: str
    """In the layout of `READING`, in hexadecimal."""


class ClockLeapt(Record):
    """A storing process did not see this time pass: it was down, or its clock was set forward."""

    kind = "leap"


class MetersListed(Record):
    """The service lists its meters for the parts of ingest, whose own configuration may be older."""

    kind = "meters"
    meters: tuple[str, ...]


class SeriesReceived(Record):
    kind = "series"
    topic: SeriesTopic
    name: str
    seconds: int
    """Of each value's interval."""
    values: Series


class BidReceived(Record):
    kind = "bid"
    member: str
    curve: Bid


class SessionReceived(Record):
    kind = "session"
    asset: str
    soc: float | None
    target_soc: float | None


class OutageReceived(Record):
    """An outage message holds for all time from `start`, since it replaces whatever was said before."""

    kind = "outage"
    asset: str
    """Plant, or a line."""
    until: int
    """The asset is out from `start` up to this."""


class Tenancy(NamedTuple):
    since: int
    member: str


class TenanciesListed(Record):
    """The service lists its dated tenancies for the parts of ingest, whose own configuration may be older."""

    kind = "tenancies"
    meters: dict[str, tuple[Tenancy, ...]]
    owners: dict[str, tuple[Tenancy, ...]]
    """By the id of a member or an asset, which names its forecasts, bids and sessions."""


class Held(Record):
    """A gateway's message about the past is held, and so is a file's leap that is too steep to store.

    It is on no bill unless the operator accepts it.
    """

    kind = "held"
    name: str
    """The meter of the readings, or the member or asset that the message is about."""
    reason: HoldReason
    readings: str = ""
    """In the layout of `READING`, in hexadecimal."""
    message: SessionReceived | SeriesReceived | BidReceived | None = None


class Decision(Record):
    """The operator has given a verdict in a review. Its entry tells when."""

    accepted: bool
    by: str


class HoldDecided(Decision):
    """This is the verdict on a `Held` entry, whose span it has. The ledger refuses a second one."""

    kind = "hold_decided"
    once = True
    hold: int
    """The id of that entry."""

    @property
    def key(self) -> int:
        return self.hold


class LeapDecided(Decision):
    """The operator has judged a leap of a meter's count between `start` and `end`."""

    kind = "leap_decided"
    meter: str
    kwh: float


class Dump(Frozen):
    """A case or a plan is stored as this, which only its market can read."""

    fields: JsonByName
    tables: tuple[PackedTable, ...] = ()

    @classmethod
    def of(cls, model: Frozen) -> Self:
        packed_tables = PackedTables()
        return cls(
            fields=model.model_dump(mode="json", by_alias=True, context=packed_tables),
            tables=tuple(packed_tables),
        )

    def read(self, kind: type[M]) -> M:
        return kind.model_validate(dict(self.fields), context=PackedTables(self.tables))


class PlanRecord(Record):
    day: date
    outcome: Outcome
    announcement: Announcement
    seconds: float
    """How long it took to make."""


class PlanDrafted(PlanRecord):
    """A draft is planned when a forecast or a signal arrives before the gate."""

    kind = "draft"


class PlanPublished(PlanRecord):
    kind = "plan"
    once = True
    market: dict[str, Any]
    case: Dump
    plan: Dump
    forecast_kw: SeriesById


class MarketAssigned(Record):
    """The day runs under a market that only bills, and stays under it if another is configured later."""

    kind = "market"
    once = True
    market: dict[str, Any]


class ForecastsMade(Record):
    """Every forecast is kept as it stood when the day's plan was published, whether or not that used it."""

    kind = "forecasts"
    once = True
    kw: dict[Source, SeriesById]
    """By source and id, with NaN for a slot that was not forecast."""


class ForecastsScored(Record):
    """These are a day's forecast errors. Late readings bring a newer record, which replaces this one."""

    kind = "scores"
    day: date
    by_id: Scores
    summed: Scores
    """For the community's load, solar and wind."""


class PriceFixed(Record):
    """A slot's binding price was fixed, in a market whose day-ahead prices are only indicative."""

    kind = "price"
    once = True
    price: float


class Dispatched(Record):
    kind = "dispatch"
    once = True
    dispatch: Dispatch
    price: float
    sell_price: float | None = None
    coupon: float | None
    zones: dict[str, tuple[float, float]] = {}
    """The price and the coupon, where they differ by zone."""
    silent: tuple[str, ...]
    """The meters with no reading within their greatest age."""
    seconds: float
    """How long it took to make."""


class MetersChecked(Record):
    """A slot of a market that only bills has this record, since no dispatch lists its silent meters."""

    kind = "silence"
    once = True
    silent: tuple[str, ...]


class AccountsUpdated(Record):
    """These are the month's bills so far, as of the start of a slot. The slot's newest record holds."""

    kind = "accounts"
    statement: Statement
    metered: dict[str, list[float | None]] = {}
    """The community's sums in each slot of the day."""


class DaySettled(Record):
    """A day's account is kept, so that the day is solved again only if its fingerprint changes."""

    kind = "day"
    fingerprint: str
    account: Account


class MonthClosed(Record):
    kind = "statement"
    once = True
    statement: Statement
    terms: JsonByName
    """The members, tariffs and market that were applied."""
    rules: Rules
    """The version of the rules that made the bills, under which they are verified and corrected."""
    meters_with_gaps: tuple[str, ...]
    """Those on whose bills a reading from long after the month may still bear."""
    known_up_to: int
    """The last entry of the ledger that the bills rest on."""
    closed_at: int


class MonthLeftOpen(Record):
    """The service would have closed the month, and the operator has to see to it first."""

    kind = "left_open"
    reason: str


class MonthCorrected(Record):
    kind = "correction"
    month: str
    currency: str
    corrections: dict[str, int]
    """By member, all that later data has added to the bill."""


class Learned(Record):
    kind = "lesson"
    once = True
    market: str
    lesson: Lesson


class Missed(Record):
    kind = "missed"
    job: Literal["day_ahead", "dispatch"]


def _kinds(base: type[Record]) -> Iterator[type[Record]]:
    for kind in base.__subclasses__():
        yield from _kinds(kind) if kind.__subclasses__() else [kind]


RECORDS = {kind.kind: kind for kind in _kinds(Record)}
