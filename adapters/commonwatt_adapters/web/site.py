"""What every route is given, and who may ask for what."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Annotated

from fastapi import Depends, HTTPException, Path, Request

from commonwatt.community.calendar import Day, Month
from commonwatt.community.members import Member
from commonwatt_adapters.ledger.tokens import Token
from commonwatt_adapters.views.board import Board
from commonwatt_adapters.views.months import Months
from commonwatt_adapters.views.overview import Health

FIRST_DAY, LAST_DAY = date(1990, 1, 1), date(2199, 12, 31)


@dataclass(frozen=True)
class Site:
    board: Board
    months: Months
    health: Callable[[], Health]
    refresh_seconds: float = 10.0


def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


def _visitor(request: Request) -> Token:
    """The gate has let in nobody without one."""
    token: Token = request.state.token
    return token


TheSite = Annotated[Site, Depends(_site)]
Visitor = Annotated[Token, Depends(_visitor)]


def operator_only(visitor: Visitor) -> None:
    if visitor.role != "operator":
        raise HTTPException(403, "this is for the operator")


def _member(
    site: TheSite, visitor: Visitor, member: Annotated[str, Path(description="A member's id.")]
) -> Member:
    """A neighbour is refused before the id is looked up, and so does not even learn whether it exists."""
    if visitor.role != "operator" and visitor.member != member:
        raise HTTPException(403, "this is another member's")
    found = site.board.config.by_id.get(member)
    if not isinstance(found, Member):
        raise HTTPException(404, f"there is no member {member!r:.80}")
    return found


def _month(month: Annotated[str, Path(description="Such as 2025-04.", max_length=7)]) -> Month:
    return Month.parse(month)


def _day(site: TheSite, day: Annotated[date, Path(ge=FIRST_DAY, le=LAST_DAY)]) -> Day:
    return site.board.config.calendar.day(day)


TheMember = Annotated[Member, Depends(_member)]
TheMonth = Annotated[Month, Depends(_month)]
TheDay = Annotated[Day, Depends(_day)]
