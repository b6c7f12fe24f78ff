"""The operator's pages show today, tomorrow, the members, and what has been learned."""

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import RedirectResponse

from commonwatt.calendar import QUARTERS, iso
from commonwatt.community.members import Member
from commonwatt.operations.records import Learned
from commonwatt_adapters.views.board import Board, PlanView
from commonwatt_adapters.views.member import matching
from commonwatt_adapters.views.overview import Figure, describe_outcome, overview
from commonwatt_adapters.web import plots
from commonwatt_adapters.web.pages import address_of, page, paginate
from commonwatt_adapters.web.site import PageNumber, Search, TheSite, Visitor, operator_only

router, OPERATOR = APIRouter(), [Depends(operator_only)]

REJECTED_SHOWN, NOTES_SHOWN = 100, 8
VERDICTS = {"optimal": "Proven best", "feasible": "Keeps every limit", "degraded": "Needs attention"}
# Each figure of a plan has a name, a unit and a number of digits. None stands for the currency.
FIGURES = {
    "grid_bill": ("Grid bill", None, 2),
    "declared_kwh": ("Declared to the grid", "kWh", 0),
    "revenue": ("Programme pays", None, 2),
    "dispatcher_margin": ("Dispatcher's margin", None, 2),
    "surplus_gain": ("Members gain", None, 2),
    "curtailed_kwh": ("Sun and wind unused", "kWh", 1),
}


@router.get("/")
def today(request: Request, site: TheSite, visitor: Visitor) -> Response:
    if visitor.member:
        return RedirectResponse(address_of(visitor.member), 303)
    board = site.board
    return page(
        request,
        "today",
        day=board.today.date,
        time=board.time_of(board.clock.now()),
        overview=overview(board, site.health()),
        plots=plots.of_today(board),
        expects_plan=board.is_steered(board.today),
    )


@router.get("/tomorrow", dependencies=OPERATOR)
def tomorrow(request: Request, site: TheSite) -> Response:
    board, day = site.board, site.board.tomorrow
    plan = board.plan(day)
    notes = describe_outcome(plan.outcome, board, day.start) if plan else []
    return page(
        request,
        "tomorrow",
        day=day.date,
        gate=board.time_of(board.today.at(board.config.timetable.plan_at)),
        plan=plan,
        expects_plan=board.is_steered(day),
        figures=_figures(board, plan) if plan else [],
        notes=notes[:NOTES_SHOWN] + [f"And {len(notes) - NOTES_SHOWN:,} more."] * (len(notes) > NOTES_SHOWN),
        plots=list(plots.of_the_day(board, plan)) if plan else [],
    )


@router.get("/members", dependencies=OPERATOR)
def members(
    request: Request,
    site: TheSite,
    q: Search = "",
    silent: bool = False,
    number: PageNumber = 1,
) -> Response:
    board, running = site.board, site.board.running()
    unheard, today = set(board.silent()), board.today.date
    found = matching(board.config.members, q)
    if silent:
        found = [member for member in found if unheard.intersection(_all_meters(board, member))]
    bills = running.statement.members if running else {}
    state = {"today": today, "unheard": unheard, "is_known": board.is_live(), "bills": bills}
    return page(request, "members", part=paginate(found, request, number), q=q, silent=silent, **state)


@router.get("/demand-curve", dependencies=OPERATOR)
def demand(request: Request, site: TheSite) -> Response:
    learned, times = site.board.latest(Learned), plots.times_of(range(QUARTERS))
    curves = learned.lesson.curves if learned else {}
    colours = [plots.BLUE, plots.ORANGE, plots.GREEN, plots.PINK]

    def plot(title: str, note: str, unit: str, key: str, factor: float) -> plots.Plot:
        traces = [
            plots.line(
                _day_class_label(name), factor * curve[key], colours[n % 4], "solid" if n < 4 else "dot"
            )
            for n, (name, curve) in enumerate(curves.items())
        ]
        return plots.Plot(title, note, unit, times, traces)

    per_kwh = f"{site.board.config.currency.code} per kWh"
    shown = [
        plot(
            "How demand answers",
            "How much more is drawn when the price is 10 % lower.",
            "%",
            "elasticity",
            -10,
        ),
        plot("The curve's slope", "How far the price must fall for one more kW.", per_kwh, "slope", -1),
        plot(
            "The curve's intercept",
            "The price at which the straight line reaches no demand.",
            per_kwh,
            "intercept",
            1,
        ),
    ]
    until = site.board.config.calendar.day_at(learned.end - 1).date if learned else None
    return page(request, "demand", plots=shown if curves else [], until=until)


@router.get("/rejected", dependencies=OPERATOR)
def rejected(request: Request, site: TheSite) -> Response:
    zone, messages = site.board.config.calendar.zone, site.board.ledger.rejected_messages(REJECTED_SHOWN)
    rows = [
        (iso(m.received_at, zone)[:19].replace("T", " "), m.topic[:200], m.rejected) for m in messages[::-1]
    ]
    return page(request, "rejected", rows=rows)


def _all_meters(board: Board, member: Member) -> list[str]:
    """Return today's meters of a member and of their assets."""
    today, names = board.today.date, [member.id, *(asset.id for asset in member.assets)]
    return [meter for name in names for meter in board.config.meters_of(name, today)]


def _figures(board: Board, plan: PlanView) -> list[Figure]:
    gap, values = plan.outcome.gap, plan.announcement.figures
    figures = [Figure(name="The plan", value=VERDICTS[plan.outcome.status])]
    if gap is not None:
        figures.append(Figure(name="Gap to the best", value=f"{100 * gap:.2f}", unit="% at most"))
    if "similarity" in values:
        figures.append(
            Figure(name="Match with the shape", value=f"{100 * values['similarity']:.0f}", unit="%")
        )
    for key, (name, unit, digits) in FIGURES.items():
        if abs(values.get(key, 0.0)) > 1e-3:
            value = f"{round(values[key], digits) + 0.0:,.{digits}f}"
            figures.append(Figure(name=name, value=value, unit=unit or board.config.currency.code))
    return figures


def _day_class_label(name: str) -> str:
    day_type, _, season = name.partition("/")
    return f"{day_type.replace('_', ' ').capitalize()}s, {season.title().replace('-', ' to ')}"
