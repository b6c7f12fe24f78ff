"""These dependencies give each route its inputs, and decide who may ask for what."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Annotated

from fastapi import Depends, HTTPException, Path, Query, Request

from commonwatt.assets.ev.settings import Vehicle
from commonwatt.calendar import Day, Month
from commonwatt.community.members import Member
from commonwatt.schema import Refused
from commonwatt_adapters.ledger.tokens import Token
from commonwatt_adapters.views.board import Board
from commonwatt_adapters.views.member import cars_of
from commonwatt_adapters.views.months import MonthResult, Months
from commonwatt_adapters.views.overview import Health

FIRST_DAY, LAST_DAY = date(1990, 1, 1), date(2199, 12, 31)
# A request waits this long for a month's bills, and is then told to ask again.
WAIT_SECONDS = 25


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
    """Return the request's token, without which the gate lets nobody in."""
    token: Token = request.state.token
    return token


TheSite = Annotated[Site, Depends(_site)]
Visitor = Annotated[Token, Depends(_visitor)]


def operator_only(visitor: Visitor) -> None:
    if visitor.role != "operator":
        raise HTTPException(403, "this is for the operator")


def _account_holder(
    site: TheSite, visitor: Visitor, member: Annotated[str, Path(description="A member's id.")]
) -> Member:
    """Return a member, or a former one who has statements. A neighbour does not learn whether they exist."""
    if visitor.role != "operator" and visitor.member != member:
        raise HTTPException(403, "this is another member's")
    if found := site.board.member(member) or site.board.former_member(member):
        return found
    raise HTTPException(404, f"there is no member {member!r:.80}")


AccountHolder = Annotated[Member, Depends(_account_holder)]


def _member(site: TheSite, member: AccountHolder) -> Member:
    if site.board.member(member.id) is None:
        raise HTTPException(404, f"{member.id} is no longer a member, and has only their statements here")
    return member


def _month(month: Annotated[str, Path(description="Such as 2025-04.", max_length=7)]) -> Month:
    return Month.parse(month)


def _day(site: TheSite, day: Annotated[date, Path(ge=FIRST_DAY, le=LAST_DAY)]) -> Day:
    return site.board.config.calendar.day(day)


TheMember = Annotated[Member, Depends(_member)]
TheMonth = Annotated[Month, Depends(_month)]
TheDay = Annotated[Day, Depends(_day)]


def _car(site: TheSite, member: TheMember, car: str) -> Vehicle:
    cars = () if site.board.is_removed(member.id) else cars_of(member.on(site.board.today.date))
    if found := next((each for each in cars if each.id == car), None):
        return found
    raise HTTPException(404, f"{member.id} has no car {car!r:.80}")


TheCar = Annotated[Vehicle, Depends(_car)]


Search = Annotated[str, Query(max_length=200)]
PageNumber = Annotated[int, Query(alias="page")]


def month_result(site: Site, month: Month) -> MonthResult:
    try:
        return require_ready(site.months.get(month, WAIT_SECONDS))
    except Refused as reason:
        raise HTTPException(404, str(reason)) from None


def require_ready(found: MonthResult | None) -> MonthResult:
    if found is None:
        raise HTTPException(503, "the month is being worked out; ask again shortly", {"Retry-After": "30"})
    return found
