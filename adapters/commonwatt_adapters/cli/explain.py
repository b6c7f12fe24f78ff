"""`commonwatt explain` traces a member's bill to its rules, days, quarter-hours and readings."""

from datetime import date
from functools import partial
from typing import Any

from commonwatt.calendar import Day, Month, iso
from commonwatt.days.conduct import Conduct, conducts_of
from commonwatt.markets.market import MarketDay
from commonwatt.metering.energy import MWH_PER_KWH, Quality
from commonwatt.metering.facts import Facts
from commonwatt.metering.readings import ABSENT, ends, is_from_file, is_hole, is_register
from commonwatt.money import Currency
from commonwatt.operations.archive import Archive
from commonwatt.operations.month_detail import Detail, in_detail
from commonwatt.schema import Refused
from commonwatt.settlement.wording import MISSED_ORDERS, MISSED_ORDERS_IN_WORDS
from commonwatt.tariffs.plan_costs import SlotCost
from commonwatt.words import in_words, label
from commonwatt_adapters.cli.screen import heading, print_json, print_table, say, with_progress
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.offline.settling import open_archive
from commonwatt_adapters.statements.sheet import DAYS_NOTE, day_table, rule_of

Rows = list[dict[str, Any]]


def explain_bill(
    config: Config, name: str, member: str, line: str | None, on: date | None, *, as_json: bool
) -> None:
    month, clock = Month.parse(name), SystemClock()
    with open_archive(config) as archive:
        progress = partial(with_progress, doing=f"Settling {month}")
        detail = in_detail(archive, month, clock.now(), progress)
        bill, money = detail.statement.members[detail.member(member).id], Currency(detail.statement.currency)
        days = [each for each in detail.days_of(member) if on in (None, each.day.date)]
        if on and not days:
            raise Refused(f"--day is {on}, which is not on {member}'s bill for {month}")
        titles = bill.titles
        line = line if line in titles else next((key for key in titles if titles[key] == line), line)
        if line and line not in bill.lines:
            raise Refused(f"--line is {line!r}; this bill has {', '.join(bill.lines)}")
        traced = _trace(detail, member, days[0].day) if on else {}
    lines = {n: {"amount": money.text(bill.lines[n]), "rule": rule_of(detail, bill, n)} for n in bill.lines}
    lines = {line: lines[line]} if line else lines
    if as_json:
        by_day = {str(each.day.date): {"lines": each.lines, **each.figures} for each in days}
        about = {"month": str(month), "member": member, "final": bool(detail.closed_at)}
        print_json({**about, "total": money.text(bill.total), "lines": lines, "days": by_day, **traced})
        return
    known = "as it was billed" if detail.closed_at else "as it stands now"
    say(f"{member} pays {money.text(bill.total)} {money.code} for {month}, {known}.")
    for each, said in lines.items():
        heading(f"{titles[each]}: {said['amount']}")
        say(said["rule"])
    if bill.remarks:
        heading("Remarks")
    for remark in bill.remarks:
        say(remark)
    if days:
        print()
        print_table(day_table(days, {each: titles[each] for each in lines}, money)[: 2 if on else None])
        say(DAYS_NOTE + ("" if on else " --day shows a day's quarter-hours and readings."))
    for title, rows in traced.items():
        heading(f"{label(title)} of {on}" + ("" if rows else ": none"))
        print_table([[*map(_title, rows[0])], *([*map(_cell, row.values())] for row in rows)] if rows else [])


def _trace(detail: Detail, name: str, day: Day) -> dict[str, Rows]:
    archive, member = detail.archive, detail.member(name)
    (facts,), (market, planned) = archive.billed_facts([day]), archive.market_on(day)
    energy = facts.energy.of([name])
    columns: dict[str, Any] = {"start": [iso(day.instant(slot), day.zone) for slot in range(day.slots)]}
    columns |= {"import_kwh": energy.import_kwh[0].tolist(), "export_kwh": energy.export_kwh[0].tolist()}
    columns["quality"] = [Quality(each).label for each in energy.quality[0]]
    columns |= {
        rate: each.round(9).tolist() for rate, each in market.rates(MarketDay(facts, planned), member).items()
    }
    columns |= _price_parts(facts)
    slots = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    readings = [
        ({"meter": meter} if member.metering_points else {}) | row
        for meter in member.meters_on(day.date)
        for row in _readings(archive, meter, day)
    ]
    traced = {"quarter_hours": slots, "readings": readings}
    # A market of another package may have a line of the same name.
    charges_them = market.lines.get(MISSED_ORDERS) == MISSED_ORDERS_IN_WORDS
    if charges_them and detail.days[day].account.lines[name].get(MISSED_ORDERS):
        conducts = conducts_of(facts, planned.case if planned else None)[facts.members.index(member)]
        traced[MISSED_ORDERS] = _orders_left(day, conducts)
    return traced


def _price_parts(facts: Facts) -> dict[str, list[float]]:
    """Return each listed component's part of the import or export price, and its fee on a member's meter."""
    tariff, day, parts = facts.community.tariff_on(facts.day.date), facts.day, {}
    for component in filter(tariff.components.__contains__, tariff.components_on(day.date)):
        name = f"{component.kind}:{component.name}"
        if part := component.price_part(day, facts.signals):
            prices = part.per_kwh if part.direction == "import" else 0.0 - part.per_kwh
            parts[f"{part.direction}_price/{name}"] = prices.round(9).tolist()
        for cost in component.plan_costs(day, ()):
            if isinstance(cost, SlotCost) and cost.per_member:
                parts[f"own_{cost.direction}/{name}"] = cost.per_kwh.round(9).tolist()
    return parts


def _orders_left(day: Day, conducts: list[Conduct]) -> Rows:
    """Return the slots behind a charge for missed orders, in kW from what each asset does unsteered."""
    return [
        {
            "start": iso(day.instant(slot), day.zone),
            "asset": conduct.asset.id,
            "ordered_kw": round(float(conduct.asked_kw[slot]), 6),
            "left_undone_kw": round(float(conduct.left_kw[slot]), 6),
        }
        for conduct in conducts
        for slot in conduct.left_kw.nonzero()[0].tolist()
    ]


def _readings(archive: Archive, meter: str, day: Day) -> Rows:
    """Return a day's readings by time and then by arrival, with the nearest registers outside it."""
    stored = archive.ledger.readings([meter], day.start, day.end)[meter]
    counts, times = is_register(stored) & ~is_hole(stored), stored["start"]
    first = max(times[counts & (times <= day.start)], default=day.start)
    last = min(times[counts & (times >= day.end)], default=day.end)
    inside = (stored["seconds"] > 0) & ~is_hole(stored) & (ends(stored) > day.start) & (times < day.end)
    stored = stored[inside | (counts & (times >= first) & (times <= last))]
    return [
        {
            "time": iso(each["start"], day.zone),
            "minutes": each["seconds"].item() / 60 or "register",
            "import_kwh": None if each["import_mwh"] == ABSENT else each["import_mwh"].item() / MWH_PER_KWH,
            "export_kwh": None if each["export_mwh"] == ABSENT else each["export_mwh"].item() / MWH_PER_KWH,
            "source": "file" if is_from_file(each) else "gateway",
            "known_since": iso(each["known_at"], day.zone),
        }
        for each in stored[stored["start"].argsort(kind="stable")]
    ]


def _title(column: str) -> str:
    """Return a column's heading, such as "Network (import price)" for `import_price/grid_fee:Network`."""
    whole, _, component = column.partition("/")
    return f"{component.partition(':')[2]} ({in_words(whole)})" if component else label(column)


def _cell(value: object) -> str:
    return f"{value + 0.0:.6f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value or "")
