"""A member has one or more metering points, and the assets behind them."""

from datetime import date, timedelta
from itertools import pairwise
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from commonwatt.assets.registry import Asset
from commonwatt.community.bids import Bid
from commonwatt.dated import Dated
from commonwatt.schema import Frozen, Id, InvalidSetting, NonNegative, Positive

Limit = Literal["import_limit_kw", "export_limit_kw"]
LIMITS: tuple[Limit, ...] = ("import_limit_kw", "export_limit_kw")


class MeterSpan(NamedTuple):
    """A meter is used from a first to a last day, both included."""

    meter: str
    first: date
    last: date

    def holds_on(self, day: date) -> bool:
        return self.first <= day <= self.last


class MeteringPoint(Dated):
    """A metering point is one of a member's connection meters. A bare id stands for one without dates."""

    id: Id
    """The meter's id, as in topics and files."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_id(cls, point: Any) -> Any:
        return point if isinstance(point, dict | cls) else {"id": point}


class Move(Frozen):
    """The member moves to another connection, or their meter is replaced by one with another id."""

    start: date = Field(alias="from")
    """The first day on the new meter."""
    meter: Id
    """The new meter's id."""


class Member(Frozen):
    """A member is a home or a business that gets one bill."""

    id: Id
    """Names the member in topics, files and bills."""
    name: str | None = None
    """Shown on statements."""
    address: str | None = None
    """Shown on statements, line by line."""
    group: str | None = None
    """Members of one group are treated as one party first by the `owen` rule."""
    meter: Id | None = None
    """The id of the connection meter, if that is not the member's id."""
    moves: tuple[Move, ...] = ()
    """Later meters, in order of their dates."""
    metering_points: tuple[MeteringPoint, ...] = ()
    """All its connection meters, in place of `meter` and `moves`. Imports are summed, and so are exports."""
    meter_max_kw: Positive | None = None
    """Its meter is believed up to this power, and never above. If left out, spikes are told by their size."""
    max_age_minutes: Positive | None = None
    """Its meter is listed as silent after this long; as in `timetable` if left out."""
    bus: Id | None = None
    """Where the connection is in the network."""
    joined: date | None = None
    """The first day that is billed."""
    left: date | None = None
    """The last day that is billed."""
    import_limit_kw: NonNegative | None = None
    """The most that the connection may draw."""
    export_limit_kw: NonNegative | None = None
    """The most that the connection may feed in."""
    bid: Bid | None = None
    """Under `dynamic_nem`, all that the member would use at each price: straight between these points."""
    kwh_per_day: NonNegative = 10.0
    """Usual demand. It scales the standard profile until there are readings or forecasts."""
    assets: tuple[Asset, ...] = ()
    """Equipment behind the connection."""

    @model_validator(mode="before")
    @classmethod
    def _name_the_assets(cls, member: Any) -> Any:
        if not isinstance(member, dict) or not isinstance(member.get("assets"), list | tuple):
            return member
        assets = [
            {"id": f"{member.get('id')}-{asset.get('kind')}", **asset} if isinstance(asset, dict) else asset
            for asset in member["assets"]
        ]
        return {**member, "assets": assets}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.joined and self.left and self.left < self.joined:
            raise InvalidSetting(f"is {self.left}, before joined ({self.joined})", "left")
        for n, (before, move) in enumerate(pairwise(self.moves), start=1):
            if move.start <= before.start:
                raise InvalidSetting("must be a date after that of the move before it", "moves", n, "from")
        if self.metering_points and (self.meter or self.moves):
            raise InvalidSetting(
                "cannot stand beside metering_points, which names all of the member's connection meters; "
                "list the meter there, with from and until if it has dates",
                "meter" if self.meter else "moves",
            )
        return self

    def meter_spans(self) -> list[MeterSpan]:
        """Return the metering points, for which `meter` and `moves` are a shorthand."""
        if self.metering_points:
            return [MeterSpan(point.id, *point.span) for point in self.metering_points]
        spans, meter, first = [], self.meter or self.id, date.min
        for move in self.moves:
            spans.append(MeterSpan(meter, first, move.start - timedelta(days=1)))
            meter, first = move.meter, move.start
        return [*spans, MeterSpan(meter, first, date.max)]

    def tenancies(self) -> list[MeterSpan]:
        """Return each metering point with the days, if any, on which the member is billed for it."""
        if not (self.joined or self.left):
            return self.meter_spans()
        return [
            MeterSpan(meter, max(first, self.joined or first), min(last, self.left or last))
            for meter, first, last in self.meter_spans()
        ]

    def meters_on(self, day: date) -> list[str]:
        """Return the ids of the metering points of that day, whether or not the member belongs then."""
        return [span.meter for span in self.meter_spans() if span.holds_on(day)]

    @property
    def is_dated(self) -> bool:
        """Return whether the membership or any metering point has a first or a last day."""
        return bool(self.joined or self.left or self.moves) or any(p.is_dated for p in self.metering_points)

    def belongs_on(self, day: date) -> bool:
        return (self.joined or date.min) <= day <= (self.left or date.max)

    def on(self, day: date) -> Self:
        """Return the member with only the assets that they have on this day."""
        present = tuple(asset for asset in self.assets if asset.holds_on(day))
        return self if len(present) == len(self.assets) else self.model_copy(update={"assets": present})
