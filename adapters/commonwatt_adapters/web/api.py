"""The API's routes about the community. Money is a decimal string, and a list comes a page at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from fastapi import APIRouter, Depends, HTTPException, Query
from pydantic import BaseModel

from commonwatt.calendar import SLOT_MINUTES, Day, Month, iso
from commonwatt.operations.records import Learned
from commonwatt.settlement.statement import Statement
from commonwatt_adapters.statements.as_json import bill_json, statement_json
from commonwatt_adapters.views.board import Plan
from commonwatt_adapters.views.overview import Overview, overview
from commonwatt_adapters.web.site import (
    WAIT_SECONDS,
    Site,
    TheDay,
    TheMonth,
    TheSite,
    Visitor,
    in_time,
    operator_only,
    worked,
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
    """The token's `role`, and the id of its `member`."""
    return {"role": visitor.role, "member": visitor.member}


@router.get("/prices/{day}")
def prices(site: TheSite, day: TheDay) -> Json:
    """`start`, `minutes` and `price`, and whether it is `published` or a draft.

    By market also `sell_price`, `coupons`, `zones`, `indicative` and `binding_price`.
    """
    plan = _plan(site, day)
    said = plan.said.model_dump(include={"price", "sell_price", "coupons", "zones", "indicative"})
    binding = {day.slot(slot.start): slot.price for slot in site.board.slots(day)}
    said |= {"binding_price": [binding.get(n) for n in range(day.slots)]} if plan.said.indicative else {}
    return {
        "start": iso(day.start, day.zone),
        "minutes": SLOT_MINUTES,
        "published": plan.is_published,
        **said,
    }


@operators.get("/status")
def status(site: TheSite) -> Overview:
    """What the first page says, as `status --json`."""
    return overview(site.board, site.health())


@operators.get("/plans/{day}")
def plan(site: TheSite, day: TheDay) -> Json:
    """`published`, `seconds`, `status`, `objective`, `bound`, `gap`, `shortfalls` and `notes`.

    Its `series` and `figures` are the fields of `plan` and `days` in InfluxDB.
    """
    found = _plan(site, day)
    said = {"series": {n: s.tolist() for n, s in found.said.series.items()}, "figures": found.said.figures}
    return {"published": found.is_published, "seconds": found.seconds, **found.outcome.model_dump(), **said}


@operators.get("/dispatches/{day}")
def dispatches(site: TheSite, day: TheDay, window: Paged) -> Page[Json]:
    """Each quarter-hour's `start`, `status` and `price`, and its powers as in InfluxDB's `dispatch`."""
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
    """Each `month` and whether it is `final`, the newest first."""
    closed = site.board.closed()
    return window.of(site.board.months(), lambda month: {"month": str(month), "final": str(month) in closed})


@operators.get("/months/{month}")
def books(site: TheSite, month: TheMonth) -> Json:
    """As `settle --json`, without the members."""
    return _books(*_statement(site, month))


@operators.get("/months/{month}/bills")
def bills(site: TheSite, month: TheMonth, window: Paged) -> Page[Json]:
    """The bills of `settle --json`, each with its `member`."""
    statement, _ = _statement(site, month)
    rows = list(statement.members.items())
    return window.of(rows, lambda row: {"member": row[0], **bill_json(row[1], statement.currency)})


@operators.post("/months/{month}/close")
def close(site: TheSite, month: TheMonth) -> Json:
    """The closed month, without its bills, which then never change. Closing it again changes nothing."""
    return _books(in_time(site.months.close(month, WAIT_SECONDS)).detail.statement, True)


@operators.get("/demand-curve")
def demand_curve(site: TheSite) -> Json:
    """`curves`: by type of day and season, `slope`, `intercept` and `elasticity` for each slot."""
    learned = site.board.latest(Learned)
    return learned.lesson.model_dump(include={"curves"}) if learned else {"curves": {}}


def _plan(site: Site, day: Day) -> Plan:
    if found := site.board.plan(day):
        return found
    raise HTTPException(404, f"{day.date} has no plan")


def _statement(site: Site, month: Month) -> tuple[Statement, bool]:
    record = site.board.closed().get(str(month))
    return record.statement if record else worked(site, month).detail.statement, bool(record)


def _books(statement: Statement, is_final: bool) -> Json:
    books = statement_json(statement) | {"final": is_final}
    return {key: value for key, value in books.items() if key != "members"}
