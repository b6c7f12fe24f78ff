"""These API routes are about members. Each is for that member and the operator."""

from datetime import date
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from commonwatt.calendar import SLOT_MINUTES, iso
from commonwatt.community.members import Member
from commonwatt.metering.energy import Quality
from commonwatt_adapters.statements.as_json import bill_json
from commonwatt_adapters.views.board import Board
from commonwatt_adapters.views.member import billed_days, matching, set_departure
from commonwatt_adapters.web.api import Json, Page, Paged
from commonwatt_adapters.web.site import (
    FIRST_DAY,
    LAST_DAY,
    AccountHolder,
    Search,
    TheCar,
    TheDay,
    TheMember,
    TheSite,
    operator_only,
)

router = APIRouter(prefix="/members", tags=["A member, or the operator"])

MAX_DAYS = 366


class Reading(BaseModel):
    start: str
    minutes: int
    import_kwh: float
    export_kwh: float
    quality: str


class Trip(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    departure: AwareDatetime
    target_soc: float = Field(ge=0, le=1)
    soc: float | None = Field(
        None, ge=0, le=1, description="The charge now, if the car has just been plugged in."
    )


@router.get("", tags=["The operator"], dependencies=[Depends(operator_only)])
def members(site: TheSite, window: Paged, q: Search = "") -> Page[Json]:
    """List the members, each as below. `q` is looked for in the id, name, group and meter."""
    return window.of(matching(site.board.config.members, q), partial(_described, site.board))


@router.get("/{member}")
def one_member(site: TheSite, member: TheMember) -> Json:
    """Return `id`, `name`, `group`, `joined`, `left`, `meter`, `silent`, and `assets` with `id` and `kind`.

    `metering_points` lists today's meters, of which `meter` is the first. `account` is the running bill.
    """
    return _described(site.board, member)


@router.get("/{member}/readings")
def readings(
    site: TheSite,
    member: TheMember,
    window: Paged,
    first: Annotated[date | None, Query(alias="from", ge=FIRST_DAY, le=LAST_DAY)] = None,
    last: Annotated[date | None, Query(alias="to", ge=FIRST_DAY, le=LAST_DAY)] = None,
) -> Page[Reading]:
    """List the quarter-hours as billed: `start`, `minutes`, `import_kwh`, `export_kwh` and `quality`.

    They are summed over the member's metering points, on days of membership only. Both dates are included,
    and they are today by default.
    """
    last = last or site.board.today.date
    if not 0 <= (last - (first or last)).days < MAX_DAYS:
        raise HTTPException(422, f"to must be on or after from, by less than {MAX_DAYS} days")
    days = billed_days(site.board, member, first or last, last)
    slots = [(day, energy, slot) for day, energy in days for slot in energy.quality[0].nonzero()[0].tolist()]
    return window.of(
        slots,
        lambda row: Reading(
            start=iso(row[0].instant(row[2]), row[0].zone),
            minutes=SLOT_MINUTES,
            import_kwh=row[1].import_kwh[0, row[2]],
            export_kwh=row[1].export_kwh[0, row[2]],
            quality=Quality(row[1].quality[0, row[2]]).label,
        ),
    )


@router.get("/{member}/schedules/{day}")
def schedule(site: TheSite, member: TheMember, day: TheDay) -> Json:
    """Return the planned `power_kw` at the connection, and that of each of its `assets`."""
    plan = site.board.plan(day)
    if plan is None or member.id not in plan.announcement.power_kw:
        raise HTTPException(404, f"{day.date} has no schedule for {member.id}")
    power = plan.announcement.power_kw
    assets = {asset.id: power[asset.id].tolist() for asset in member.assets if asset.id in power}
    heading = {"start": iso(day.start, day.zone), "minutes": SLOT_MINUTES}
    return {**heading, "power_kw": power[member.id].tolist(), "assets": assets}


@router.get("/{member}/statements")
def statements(site: TheSite, member: AccountHolder, window: Paged) -> Page[Json]:
    """List the bills of closed months, each with its `month` and `currency`, the newest first.

    A member who has left or was removed keeps these.
    """
    return window.of(
        site.board.statements_of(member.id),
        lambda s: {"month": s.month, "currency": s.currency, **bill_json(s.members[member.id], s.currency)},
    )


@router.put("/{member}/cars/{car}/trip")
def plan_a_trip(site: TheSite, car: TheCar, trip: Trip) -> Json:
    """Set `departure`, `target_soc` and optionally `soc` for the stay under way, or the next.

    The answer has those and its `arrival`.
    """
    visit = set_departure(site.board, car, int(trip.departure.timestamp()), trip.target_soc, trip.soc)
    times = {
        name: iso(getattr(visit, name), site.board.config.calendar.zone) for name in ("arrival", "departure")
    }
    return visit._asdict() | times


def _described(board: Board, member: Member) -> Json:
    bill, meters = board.running_bill(member.id), member.meters_on(board.today.date)
    return {
        **member.model_dump(mode="json", include={"id", "name", "group", "joined", "left"}),
        "meter": meters[0] if meters else None,
        "metering_points": meters,
        "silent": any(meter in board.silent() for meter in meters) if board.is_live() else None,
        "assets": [{"id": asset.id, "kind": asset.kind} for asset in member.assets],
        "account": bill and bill_json(bill, board.config.currency.code),
    }
