"""A sheet is one member's statement as text and numbers, from which the page and the PDF are set."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from commonwatt.calendar import Month
from commonwatt.money import Currency
from commonwatt.operations.month_detail import Detail, MemberDay
from commonwatt.rules import Rules
from commonwatt.settlement.bills import Bill
from commonwatt.settlement.wording import FIRST_WORDS
from commonwatt.words import figure

DAYS_NOTE = (
    "Days are not rounded to the cent. The month is rounded once, so that all bills add up to the costs."
)


@dataclass(frozen=True)
class SheetLine:
    name: str
    amount: str
    rule: str


@dataclass(frozen=True)
class Bar:
    """A bar's heights are fractions of the plot's height."""

    day: int
    drawn: float
    fed_in: float
    is_estimated: bool


@dataclass(frozen=True)
class BarChart:
    bars: list[Bar]
    zero: float
    """How far down the axis lies, as a part of the height."""
    top: str
    bottom: str


@dataclass(frozen=True)
class Sheet:
    title: str
    number: str | None
    sender: list[str]
    addressee: list[str]
    facts: list[tuple[str, str]]
    lines: list[SheetLine]
    total: tuple[str, str]
    sentences: list[str]
    plot: BarChart | None
    days: list[list[str]]
    """With a heading as the first row, and the sums as the last."""
    days_note: str
    footer: str


def sheet_of(detail: Detail, name: str) -> Sheet:
    member, identity, statement = detail.member(name), detail.archive.settings.community, detail.statement
    bill, money, days = statement.members[name], Currency(statement.currency), detail.days_of(name)
    month = f"{Month.parse(statement.month).first:%B %Y}"
    return Sheet(
        title=f"Statement for {month}" if bill.number else f"Preview of {month}: not yet a bill",
        number=bill.number,
        sender=[identity.name or identity.id, *(identity.address or "").splitlines()],
        addressee=[member.name or member.id, *(member.address or "").splitlines()],
        facts=list(_facts(detail, name, days)),
        lines=[
            SheetLine(title, money.text(bill.lines[line]), rule_of(detail, bill, line))
            for line, title in bill.titles.items()
        ],
        total=("To pay" if bill.total >= 0 else "To receive", f"{money.text(abs(bill.total))} {money.code}"),
        sentences=[*_benefits(bill, money), *bill.remarks],
        plot=_plot(days) if days else None,
        days=day_table(days, bill.titles, money) if days else [],
        days_note=DAYS_NOTE,
        footer=identity.statement_note or "",
    )


def rule_of(detail: Detail, bill: Bill, line: str) -> str:
    """Return how a line arose. A market's words are about the whole, before any own line is taken out."""
    money = Currency(detail.statement.currency)
    if said := bill.explain(line, money):
        return said
    words = detail.rules.get(line, "")
    words = FIRST_WORDS.get(words, words) if detail.archive.settings.rules is Rules.FIRST else words
    if parts := [key for key, own in bill.own_lines.items() if own.part_of == line and bill.lines[key]]:
        whole, titles = money.text(sum(bill.lines[key] for key in (line, *parts))), bill.titles
        apart = " and ".join(f"{titles[key]} ({money.text(bill.lines[key])})" for key in parts)
        words += f" That comes to {whole}. This line is what is left after {apart}."
    return words


def day_table(days: list[MemberDay], titles: dict[str, str], money: Currency) -> list[list[str]]:
    """Return the days of the lines that have titles. One that arises only for the month has no column."""
    energy = {"import_kwh": "Drawn, kWh", "export_kwh": "Fed in, kWh"}
    energy |= {"estimated_kwh": "Estimated, kWh"} if any(d.figures["estimated_kwh"] for d in days) else {}
    columns = [(title, [day.figures[key] for day in days], 3) for key, title in energy.items()]
    for line in (line for line in titles if any(line in day.lines for day in days)):
        columns.append((titles[line], [day.lines.get(line, 0.0) for day in days], money.digits + 2))
    cells = [[title, *(figure(v, n) for v in (*values, math.fsum(values)))] for title, values, n in columns]
    return [list(row) for row in zip(["Day", *(str(d.day.date) for d in days), "Sum"], *cells, strict=True)]


def _facts(detail: Detail, name: str, days: list[MemberDay]) -> Iterator[tuple[str, str]]:
    bill, member = detail.statement.members[name], detail.member(name)
    if bill.number and detail.closed_at:
        yield "Number", bill.number
        yield (
            "Date",
            str(datetime.fromtimestamp(detail.closed_at, detail.archive.settings.calendar.zone).date()),
        )
    yield "Member", name
    if days:
        yield "Days", f"{days[0].day.date} to {days[-1].day.date}"
        meters = (" and ".join(member.meters_on(each.day.date)) or "none" for each in days)
        yield "Meter", ", then ".join(dict.fromkeys(meters))
        yield "Drawn", f"{bill.figures['import_kwh']:,.1f} kWh"
        yield "Fed in", f"{bill.figures['export_kwh']:,.1f} kWh"
    if bill.estimated_share:
        yield (
            "Estimated",
            f"{100 * bill.estimated_share:.2g} % of that" if bill.estimated_share < 0.99 else "All",
        )


def _benefits(bill: Bill, money: Currency) -> Iterator[str]:
    if bill.cost_alone is not None and bill.saving is not None and bill.saving >= 0:
        alone = (
            f"cost {money.text(bill.cost_alone)}"
            if bill.cost_alone >= 0
            else f"earned {money.text(-bill.cost_alone)}"
        )
        saved = f"{money.text(bill.saving)} {money.code}"
        before = ", before fees and tax" if bill.charges else ""
        yield f"You saved {saved}{before}. Alone, your energy would have {alone}."
    if "surplus_gain" in bill.figures:
        gain = money.text(money.round(bill.figures["surplus_gain"]))
        yield f"Allowing that alone you would have used energy differently, you are better off by {gain}."
    if bill.storage_income is not None:
        yield f"Your batteries earned {money.text(bill.storage_income)}. That is in the lines above."
    if error := bill.figures.get("standard_error"):
        yield f"Your share was sampled, and is likely within {error:.{money.digits + 1}f} of the exact one."


def _plot(days: list[MemberDay]) -> BarChart:
    top, bottom = (_round_up(max(d.figures[key] for d in days)) for key in ("import_kwh", "export_kwh"))
    top = top or (0.0 if bottom else 1.0)
    bars = [
        Bar(
            each.day.date.day,
            each.figures["import_kwh"] / (top + bottom),
            each.figures["export_kwh"] / (top + bottom),
            each.figures["estimated_slots"] > 0,
        )
        for each in days
    ]
    return BarChart(bars, top / (top + bottom), f"{top:,g}" if top else "", f"{bottom:,g}" if bottom else "")


def _round_up(kwh: float) -> float:
    step = 10.0 ** math.floor(math.log10(kwh)) / 2 if kwh > 0 else 1.0
    return math.ceil(kwh / step) * step
