"""These API routes are about the community. Money is a decimal string, and lists come in pages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from fastapi import APIRouter, Depends, HTTPException, Query
from pydantic import BaseModel

from commonwatt.calendar import SLOT_MINUTES, Day, Month, iso
from commonwatt.operations.records import Learned
from commonwatt.settlement.statement import Statement
from commonwatt_adapters.statements.as_json import bill_json, statement_json
from commonwatt_adapters.views.board import PlanView
from commonwatt_adapters.views.overview import Overview, overview
from commonwatt_adapters.web.site import (
    WAIT_SECONDS,
    Site,
    TheDay,
    TheMonth,
    TheSite,
    Visitor,
    month_result,
    operator_only,
    require_ready,
)

T = TypeVar("T")
Json = dict[str, Any]

router = APIRouter(tags=["Anyone with a token"])
operators = APIRouter(tags=["The operator"], dependencies=[Depends(operator_only)])


class Page(BaseModel, Generic[T]):
    items: list[T]
    total: int
    next_offset: int | None


@dataclass(frozen=True)
class Paging:
    limit: Annotated[int, Query(ge=1, le=1000)] = 100
    offset: Annotated[int, Query(ge=0)] = 0

    def of(self, rows: Sequence[Any], show: Callable[[Any], T]) -> Page[T]:
        end = self.offset + self.limit
        items = [show(row) for row in rows[self.offset : end]]
        return Page(items=items, total=len(rows), next_offset=end if end < len(rows) else None)


Paged = Annotated[Paging, Depends()]


@router.get("/me")
def me(visitor: Visitor) -> Json:
    """Return the token's `role`, and the id of its `member`."""
    return {"role": visitor.role, "member": visitor.member}


@router.get("/prices/{day}")
def prices(site: TheSite, day: TheDay, visitor: Visitor) -> Json:
    """Return `start`, `minutes` and `price`, and whether it is `published` or a draft.

    Some markets add `sell_price`, `coupons`, `zones`, `indicative` and `binding_price`.
    """
    if visitor.member and site.board.is_removed(visitor.member):
        raise HTTPException(403, "prices are for members")
    plan = _plan(site, day)
    fields = plan.announcement.model_dump(include={"price", "sell_price", "coupons", "zones", "indicative"})
    binding = {day.slot(slot.start): slot.price for slot in site.board.slots(day)}
    fields |= (
        {"binding_price": [binding.get(n) for n in range(day.slots)]} if plan.announcement.indicative else {}
    )
    return {
        "start": iso(day.start, day.zone),
        "minutes": SLOT_MINUTES,
        "published": plan.is_published,
        **fields,
    }


@operators.get("/status")
def status(site: TheSite) -> Overview:
    """Return what the first page says, as `status --json`."""
    return overview(site.board, site.health())


@operators.get("/plans/{day}")
def plan(site: TheSite, day: TheDay) -> Json:
    """Return `published`, `seconds`, `status`, `objective`, `bound`, `gap`, `shortfalls` and `notes`.

    Its `series` and `figures` are the fields of `plan` and `days` in InfluxDB.
    """
    found = _plan(site, day)
    fields = {
        "series": {n: s.tolist() for n, s in found.announcement.series.items()},
        "figures": found.announcement.figures,
    }
    return {"published": found.is_published, "seconds": found.seconds, **found.outcome.model_dump(), **fields}


@operators.get("/dispatches/{day}")
def dispatches(site: TheSite, day: TheDay, window: Paged) -> Page[Json]:
    """List each quarter-hour's `start`, `status` and `price`, and its powers as in InfluxDB's `dispatch`."""
    return window.of(
        site.board.slots(day),
        lambda slot: {
            "start": iso(slot.start, day.zone),
            "status": slot.status,
            "price": slot.price,
            **slot.figures,
        },
    )


@operators.get("/months")
def months(site: TheSite, window: Paged) -> Page[Json]:
    """List each `month` and whether it is `final`, the newest first."""
    closed = site.board.closed()
    return window.of(site.board.months(), lambda month: {"month": str(month), "final": str(month) in closed})


@operators.get("/months/{month}")
def books(site: TheSite, month: TheMonth) -> Json:
    """Return what `settle --json` prints, without the members."""
    return _books(*_statement(site, month))


@operators.get("/months/{month}/bills")
def bills(site: TheSite, month: TheMonth, window: Paged) -> Page[Json]:
    """List the bills of `settle --json`, each with its `member`."""
    statement, _ = _statement(site, month)
    rows = list(statement.members.items())
    return window.of(rows, lambda row: {"member": row[0], **bill_json(row[1], statement.currency)})


@operators.post("/months/{month}/close")
def close(site: TheSite, month: TheMonth) -> Json:
    """Close the month for good, and return it without its bills. Closing it again changes nothing."""
    return _books(require_ready(site.months.close(month, WAIT_SECONDS)).detail.statement, True)


@operators.get("/demand-curve")
def demand_curve(site: TheSite) -> Json:
    """Return `curves`: by type of day and season, `slope`, `intercept` and `elasticity` for each slot."""
    learned = site.board.latest(Learned)
    return learned.lesson.model_dump(include={"curves"}) if learned else {"curves": {}}


def _plan(site: Site, day: Day) -> PlanView:
    if found := site.board.plan(day):
        return found
    raise HTTPException(404, f"{day.date} has no plan")


def _statement(site: Site, month: Month) -> tuple[Statement, bool]:
    record = site.board.closed().get(str(month))
    return record.statement if record else month_result(site, month).detail.statement, bool(record)


def _books(statement: Statement, is_final: bool) -> Json:
    books = statement_json(statement) | {"final": is_final}
    return {key: value for key, value in books.items() if key != "members"}
