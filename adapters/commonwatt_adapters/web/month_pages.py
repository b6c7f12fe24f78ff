"""These pages show the months and their bills, close a month, and give the bookkeeper's file."""

import io

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from commonwatt.calendar import Month
from commonwatt.community.members import Member
from commonwatt.money import Currency
from commonwatt.schema import Refused
from commonwatt.settlement.statement import Statement
from commonwatt.words import some_of
from commonwatt_adapters.statements.formats import can_make_pdf, write_csv
from commonwatt_adapters.views.member import matching
from commonwatt_adapters.web.pages import download, page, paginate
from commonwatt_adapters.web.site import (
    PageNumber,
    Search,
    Site,
    TheMonth,
    TheSite,
    month_result,
    operator_only,
)

router = APIRouter(dependencies=[Depends(operator_only)])

PAGE_WAIT_SECONDS = 3


@router.get("/months")
def months(request: Request, site: TheSite, number: PageNumber = 1) -> Response:
    board, running = site.board, site.board.running()
    statements = {name: record.statement for name, record in board.closed().items()}
    state = {"closed": set(statements), "current": Month.of(board.today.date), "money": Currency}
    statements |= {running.statement.month: running.statement} if running else {}
    return page(
        request, "months", part=paginate(board.months(), request, number), statements=statements, **state
    )


@router.get("/months/{month}")
def one_month(
    request: Request,
    site: TheSite,
    month: TheMonth,
    q: Search = "",
    number: PageNumber = 1,
) -> Response:
    board, (statement, warning) = site.board, _statement(site, month)
    bills = statement.members if statement else {}
    members = [board.member(name) or Member(id=name) for name in bills]
    return page(
        request,
        "month",
        month=month,
        statement=statement,
        money=Currency(statement.currency) if statement else None,
        warning=warning,
        incomplete=some_of([name for name, bill in bills.items() if bill.figures.get("missing_slots")]),
        is_closed=str(month) in board.closed(),
        is_over=month < Month.of(board.today.date),
        part=paginate(matching(members, q), request, number),
        q=q,
        has_pdf=can_make_pdf(),
    )


@router.post("/months/{month}/close")
def close(request: Request, site: TheSite, month: TheMonth) -> Response:
    if not request.state.form.get("sure"):
        raise HTTPException(422, "tick the box to say that the bills should become final")
    site.months.close(month, PAGE_WAIT_SECONDS)
    return RedirectResponse(f"/months/{month}", 303)


@router.get("/months/{month}/bills.csv")
def bookkeeping(site: TheSite, month: TheMonth) -> Response:
    write_csv(month_result(site, month).detail, text := io.StringIO())
    headers = download(f"bills-{month}.csv")
    return Response(text.getvalue().encode("utf-8-sig", "replace"), media_type="text/csv", headers=headers)


def _statement(site: Site, month: Month) -> tuple[Statement | None, str | None]:
    """Return the month's statement and any warning, or neither while it is being worked out."""
    if record := site.board.closed().get(str(month)):
        return record.statement, None
    if (running := site.board.running()) and running.statement.month == str(month):
        return running.statement, None
    try:
        found = site.months.get(month, PAGE_WAIT_SECONDS)
    except Refused as reason:
        return None, str(reason)
    return (found.detail.statement, found.warning) if found else (None, None)
