"""A member: one connection, and what is behind it."""

from datetime import date
from typing import Any, Literal, Self

from pydantic import model_validator

from commonwatt.community.assets import Asset
from commonwatt.community.bids import Bid
from commonwatt.schema import Frozen, Id, Misfit, NonNegative, Positive

Limit = Literal["import_limit_kw", "export_limit_kw"]
LIMITS: tuple[Limit, ...] = ("import_limit_kw", "export_limit_kw")


class Member(Frozen):
    """A home or a business with one connection."""

    id: Id
    """Names the member in topics, files and bills."""
    name: str | None = None
    """Shown on statements."""
    group: str | None = None
    """Members of one group are treated as one party first by the `owen` rule."""
    meter: Id | None = None
    """The id of the connection meter, if that is not the member's id."""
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
            raise Misfit(f"is {self.left}, before joined ({self.joined})", "left")
        return self

    def belongs_on(self, day: date) -> bool:
        return (self.joined or date.min) <= day <= (self.left or date.max)
