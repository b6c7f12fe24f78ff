"""A member: one connection, and what is behind it."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from commonwatt.assets.settings import Asset
from commonwatt.community.bids import Bid
from commonwatt.schema import Frozen, Id, InvalidSetting, NonNegative, Positive

Limit = Literal["import_limit_kw", "export_limit_kw"]
LIMITS: tuple[Limit, ...] = ("import_limit_kw", "export_limit_kw")


class Move(Frozen):
    """The member moves to another connection, or their meter is replaced by one with another id."""

    start: date = Field(alias="from")
    """The first day on the new meter."""
    meter: Id
    """The new meter's id."""


class Member(Frozen):
    """A home or a business with one connection."""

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
    def _leaves_after_joining(self) -> Self:
        if self.joined and self.left and self.left < self.joined:
            raise InvalidSetting(f"is {self.left}, before joined ({self.joined})", "left")
        for n, (before, move) in enumerate(pairwise(self.moves), start=1):
            if move.start <= before.start:
                raise InvalidSetting("must be a date after that of the move before it", "moves", n, "from")
        return self

    def meter_on(self, day: date) -> str:
        return next((move.meter for move in reversed(self.moves) if move.start <= day), self.meter or self.id)

    def tenancies(self) -> Iterator[tuple[str, date, date]]:
        """Each meter, with the first and the last day on which the member is billed for it."""
        firsts = [date.min, *(move.start for move in self.moves)]
        lasts = [*(first - timedelta(days=1) for first in firsts[1:]), date.max]
        for first, last in zip(firsts, lasts, strict=True):
            yield self.meter_on(first), max(first, self.joined or first), min(last, self.left or last)

    def belongs_on(self, day: date) -> bool:
        return (self.joined or date.min) <= day <= (self.left or date.max)

    def on(self, day: date) -> Self:
        """Return the member with only the assets that they have on this day."""
        present = tuple(asset for asset in self.assets if asset.holds_on(day))
        return self if len(present) == len(self.assets) else self.model_copy(update={"assets": present})
