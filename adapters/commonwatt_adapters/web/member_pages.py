"""These routes serve a member's page and downloads, and the operator's forms for their tokens."""

import io
import time
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import numpy as np
from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from commonwatt.assets.ev.settings import Vehicle
from commonwatt.calendar import SLOT_HOURS, Month
from commonwatt.community.members import Member
from commonwatt.money import Currency
from commonwatt.schema import Refused
from commonwatt_adapters.statements.exports import export_readings
from commonwatt_adapters.statements.formats import as_html, as_pdf, can_make_pdf
from commonwatt_adapters.statements.sheet import sheet_of
from commonwatt_adapters.views.board import Board
from commonwatt_adapters.views.member import (
    MemberPrices,
    billed_meter_days,
    cars_of,
    metered_kw,
    next_visit,
    prices_for,
    set_departure,
)
from commonwatt_adapters.web import plots
from commonwatt_adapters.web.pages import address_of, download, page
from commonwatt_adapters.web.site import (
    AccountHolder,
    TheCar,
    TheMember,
    TheMonth,
    TheSite,
    Visitor,
    month_result,
    operator_only,
)

router = APIRouter(prefix="/members/{member}")


@dataclass(frozen=True)
class Advice:
    best: tuple[str, str, float] | None
    """The start, end and mean price of the cheapest hours, or None if the price stays the same."""
    worst: tuple[str, str, float] | None
    price: float
    is_certain: bool
    cells: list[tuple[str, str, float]]
    """Each slot's time, its rank among the day's prices, and its price."""


@router.get("")
def home(request: Request, site: TheSite, member: AccountHolder, visitor: Visitor) -> Response:
    board, calendar = site.board, site.board.config.calendar
    today, is_listed = board.today, board.member(member.id) is not None
    has_left = board.is_removed(member.id) or (member.left or today.date) < today.date
    days = {"Today": today, "Tomorrow": board.tomorrow}
    steered = {name: day for name, day in days.items() if not has_left and board.is_steered(day)}
    prices = {name: prices_for(board, member, day) for name, day in steered.items()}
    months = [m for m in board.months() if any(member.belongs_on(day.date) for day in calendar.days_of(m))]
    bills = {statement.month: statement for statement in board.statements_of(member.id)}
    return page(
        request,
        "member",
        member=member,
        has_left=has_left,
        has_readings=is_listed,
        advice={name: each and _advice(board, each) for name, each in prices.items()},
        gate=board.time_of(today.at(board.config.timetable.plan_at)),
        month=Month.of(today.date),
        bill=board.running_bill(member.id),
        months=sorted({*(months if is_listed else ()), *map(Month.parse, bills)}, reverse=True),
        statements=bills,
        money=Currency,
        has_pdf=can_make_pdf(),
        cars=[_car(board, car) for car in cars_of(member.on(today.date))] if steered else [],
        tokens=board.ledger.tokens.issued("member", member.id) if visitor.role == "operator" else None,
        date_of=lambda instant: calendar.day_at(instant).date,
        saved="saved" in request.query_params,
        plots=[] if has_left else _power_plots(board, member),
    )


@router.get("/statements/{month}.{form}")
def statement(
    site: TheSite, member: AccountHolder, month: TheMonth, form: Literal["html", "pdf"], visitor: Visitor
) -> Response:
    if visitor.role != "operator" and str(month) not in site.board.closed():
        raise HTTPException(404, f"{month} is not closed, so it has no statement yet")
    detail = month_result(site, month).detail
    sheet = sheet_of(detail, member.id)
    if form == "html":
        return HTMLResponse(as_html(sheet).encode(errors="replace"))
    pdf = as_pdf(sheet, detail.closed_at or int(time.time()))
    return Response(
        pdf, media_type="application/pdf", headers=download(f"statement-{sheet.number or month}.pdf")
    )


@router.get("/readings/{month}.csv")
def readings(site: TheSite, member: TheMember, month: TheMonth) -> Response:
    calendar = site.board.config.calendar
    days = billed_meter_days(site.board, member, month.first, calendar.days_of(month)[-1].date)
    export_readings(days, calendar.zone, text := io.StringIO())
    return Response(text.getvalue(), media_type="text/csv", headers=download(f"readings-{month}.csv"))


@router.post("/cars/{car}")
def plan_a_trip(request: Request, site: TheSite, member: TheMember, car: TheCar) -> Response:
    form, zone = request.state.form, site.board.config.calendar.zone
    try:
        departure = int(datetime.fromisoformat(form.get("departure", "")).replace(tzinfo=zone).timestamp())
    except (ValueError, OverflowError):
        raise Refused("the departure must be a day and a time, such as 2025-06-01T07:30") from None
    soc = _fraction(form["soc"], "the charge now") if form.get("soc") else None
    set_departure(site.board, car, departure, _fraction(form.get("target", ""), "the target"), soc)
    return RedirectResponse(f"{address_of(member.id)}?saved#cars", 303)


@router.post("/tokens", dependencies=[Depends(operator_only)])
def issue_token(request: Request, site: TheSite, member: AccountHolder) -> Response:
    label = request.state.form.get("label", "")[:100]
    secret = site.board.ledger.tokens.issue("member", member.id, label, time.time())
    return page(request, "token", member=member, secret=secret)


@router.post("/tokens/{token}/revoke", dependencies=[Depends(operator_only)])
def revoke_token(site: TheSite, member: AccountHolder, token: int) -> Response:
    if all(each.id != token for each in site.board.ledger.tokens.issued("member", member.id)):
        raise HTTPException(404, "this member has no such token")
    site.board.ledger.tokens.revoke(token)
    return RedirectResponse(f"{address_of(member.id)}#access", 303)


def _advice(board: Board, prices: MemberPrices) -> Advice:
    def best_window(sign: int) -> tuple[str, str, float] | None:
        first, end, price = prices.best_window(sign)
        until = "24:00" if end == prices.day.slots else board.time_of(prices.day.instant(end))
        return None if prices.is_flat else (board.time_of(prices.day.instant(first)), until, price)

    ahead = prices.price[prices.first :]
    thirds = np.digitize(prices.price, ahead.min() + np.ptp(ahead) * np.array([1 / 3, 2 / 3]))
    looks = [
        "past" if n < prices.first else "mid" if prices.is_flat else ("low", "mid", "high")[t]
        for n, t in enumerate(thirds)
    ]
    cells = list(zip(plots.times_of(prices.day.quarters.tolist()), looks, prices.price.tolist(), strict=True))
    return Advice(best_window(1), best_window(-1), float(ahead[0]), prices.is_certain, cells)


def _power_plots(board: Board, member: Member) -> list[plots.Plot]:
    today, yesterday = board.today, board.config.calendar.after(board.today, -1)
    kw, by_quarter = metered_kw(board, member, today), np.full(96, np.nan)
    by_quarter[yesterday.quarters] = metered_kw(board, member, yesterday)
    traces = [
        plots.bars("Today", kw, plots.BLUE),
        plots.line("Yesterday", by_quarter[today.quarters], plots.GREY, "dot"),
    ]
    drawn, fed_in = (SLOT_HOURS * np.nansum((sign * kw).clip(0)) for sign in (1, -1))
    note = f"Today you have drawn {drawn:,.1f} kWh and fed in {fed_in:,.1f}. Below zero, you feed in."
    plot = plots.day_plot(board, today, "Your power", note, "kW", traces)
    return [plot] if plot.traces else []


def _car(board: Board, car: Vehicle) -> dict[str, Any]:
    visit, zone = next_visit(board, car), board.config.calendar.zone
    target = car.target_soc if visit is None or visit.target_soc is None else visit.target_soc
    times = [datetime.fromtimestamp(instant, zone) for instant in visit[:2]] if visit else []
    return {"id": car.id, "times": times, "target": round(100 * target), "most": round(100 * car.max_soc)}


def _fraction(percent: str, what: str) -> float:
    try:
        if 0 <= float(percent) <= 100:
            return float(percent) / 100
    except ValueError:
        pass
    raise Refused(f"{what} must be a number from 0 to 100")
