"""This module writes records and readings in InfluxDB's line protocol.

Every number is a float, since a field's first type is its type for good. Tags are ids, which need no
escaping. Anything that can change, such as quality, is a field, so that a later write replaces the point.
"""

import math
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from commonwatt.calendar import SLOT_MINUTES, SLOT_SECONDS, slot_start
from commonwatt.metering.energy import Energy, Quality
from commonwatt.metering.readings import Readings, at_boundaries
from commonwatt.money import Currency
from commonwatt.operations.records import (
    AccountsUpdated,
    Dispatched,
    ForecastsScored,
    Learned,
    MetersChecked,
    Missed,
    MonthClosed,
    MonthCorrected,
    PlanPublished,
    PriceFixed,
    Record,
    SeriesReceived,
)
from commonwatt.schema import Floats
from commonwatt.settlement.bills import CORRECTION
from commonwatt.settlement.statement import Statement
from commonwatt.solver.outcome import Outcome

LOGGED = (
    SeriesReceived,
    PlanPublished,
    PriceFixed,
    ForecastsScored,
    Dispatched,
    AccountsUpdated,
    MonthClosed,
    MonthCorrected,
    Learned,
    MetersChecked,
    Missed,
)
SERIES = {"forecast": ("forecasts", "received_kw"), "signal": ("signals", "value")}
SILENT_METERS_NAMED = 20
# InfluxDB counts nanoseconds in 64 bits. A write with only later points would be refused for ever.
LAST_INSTANT = 2**63 // 10**9

Point = tuple[str, dict[str, str], Mapping[str, float | str | None], int]


def line(community: str, point: Point) -> str | None:
    measurement, tags, fields, instant = point
    values = ",".join(
        f"{_field_key(k)}={text}" for k, value in fields.items() if (text := _field_text(value))
    )
    labels = "".join(f",{name}={value}" for name, value in {"community": community, **tags}.items())
    return f"{measurement}{labels} {values} {instant}" if values and instant < LAST_INSTANT else None


@lru_cache(maxsize=1024)
def _field_key(name: str) -> str:
    """Escape a name, which a user may have chosen. Line protocol cannot carry a backslash everywhere."""
    return re.sub("([,= ])", r"\\\1", name.replace("\\", "/"))


def _field_text(value: float | str | None) -> str | None:
    if isinstance(value, str):
        return '"' + " ".join(value.split()).replace("\\", "\\\\").replace('"', '\\"') + '"'
    return repr(float(value)) if value is not None and math.isfinite(value) else None


def energy_points(energy: Energy, start: int) -> Iterator[Point]:
    drawn, fed_in = energy.import_kwh, energy.export_kwh
    read, labels = energy.quality != Quality.MISSING, {quality: quality.label for quality in Quality}
    columns = (*read.nonzero(), drawn[read], fed_in[read], energy.quality[read])
    for row, slot, import_kwh, export_kwh, quality in zip(*(each.tolist() for each in columns), strict=True):
        fields = {"import_kwh": import_kwh, "export_kwh": export_kwh, "quality": labels[quality]}
        yield "readings", {"meter": energy.ids[row]}, fields, start + slot * SLOT_SECONDS


def sample_points(stored: Mapping[str, Readings], start: int, end: int) -> Iterator[Point]:
    for meter, readings in stored.items():
        state = {name: at_boundaries(readings, name, start, end) for name in ("soc", "power_kw")}
        if not np.isnan(list(state.values())).all():
            yield from _by_slot("samples", {"meter": meter}, state, start)


def record_points(record: Record) -> Iterator[Point]:
    if isinstance(record, SeriesReceived):
        measurement, field = SERIES.get(record.topic, ("envelopes", record.topic))
        yield from _by_slot(
            measurement, {"id": record.name}, {field: record.values}, record.start, record.seconds
        )
    elif isinstance(record, PlanPublished):
        yield from _plan_points(record)
    elif isinstance(record, ForecastsScored):
        yield from _score_points(record)
    elif isinstance(record, PriceFixed):
        yield "prices", {}, {"binding_price": record.price}, record.start
    elif isinstance(record, Dispatched):
        yield from _dispatch_points(record)
    elif isinstance(record, MetersChecked):
        yield "dispatch", {}, _silence_fields(record.silent), record.start
    elif isinstance(record, AccountsUpdated | MonthClosed):
        yield from _statement_points(record)
    elif isinstance(record, MonthCorrected):
        for member, amount in record.corrections.items():
            yield (
                "bills",
                {"member": member},
                _in_major_units({"correction": amount}, record.currency),
                record.start,
            )
    elif isinstance(record, Learned):
        yield from _demand_curve_points(record)
    elif isinstance(record, Missed):
        downtime = {"minutes": (record.end - record.start) / 60}
        yield "missed", {"job": record.job}, downtime, record.start
        # An alert looks back only so far, and a long downtime began before that.
        yield "resumed", {"job": record.job}, downtime, record.end


def _plan_points(plan: PlanPublished) -> Iterator[Point]:
    announcement = plan.announcement
    offered = {
        "price": announcement.price,
        "sell_price": announcement.sell_price,
        "coupon": announcement.coupons,
    }
    prices = {name: series for name, series in offered.items() if series is not None}
    yield from _by_slot("prices", {}, prices, plan.start)
    for name, zone in announcement.zones.items():
        yield from _by_slot(
            "zones", {"zone": name}, {"price": zone.price, "coupon": zone.coupons}, plan.start
        )
    for bus, price in announcement.bus_prices.items():
        yield from _by_slot("buses", {"bus": bus}, {"planned_price": price}, plan.start)
    yield from _by_slot("plan", {}, announcement.series, plan.start)
    yield "days", {}, announcement.figures, plan.start
    for name, kw in announcement.power_kw.items():
        yield from _by_slot("schedules", {"id": name}, {"power_kw": kw}, plan.start)
    for name, kw in plan.forecast_kw.items():
        yield from _by_slot("forecasts", {"id": name}, {"planned_kw": kw}, plan.start)
    yield _solver_point("day_ahead", plan.outcome, plan.seconds, plan.start)


def _score_points(day: ForecastsScored) -> Iterator[Point]:
    """Yield the forecasts' errors. The sums have their own measurement, as a member may be called `solar`."""
    tables = ("forecast_errors", "id", day.by_id), ("community_forecast_errors", "family", day.summed)
    for measurement, tag, scores in tables:
        for name, by_source in scores.items():
            for source, score in by_source.items():
                yield measurement, {tag: name, "source": source}, score.model_dump(), day.start


def _dispatch_points(slot: Dispatched) -> Iterator[Point]:
    fields: dict[str, float | str | None] = {
        **slot.dispatch.figures,
        "price": slot.price,
        "members_kw": sum(slot.dispatch.net_kw.values()) if slot.dispatch.net_kw else None,
        **_silence_fields(slot.silent),
    }
    yield "dispatch", {}, fields, slot.start
    for bus, price in slot.dispatch.bus_prices.items():
        yield "buses", {"bus": bus}, {"price": price}, slot.start
    orders = {name: order.power_kw for name, order in slot.dispatch.orders.items()}
    for name, kw in {**orders, **slot.dispatch.net_kw}.items():
        yield "setpoints", {"id": name}, {"power_kw": kw}, slot.start
    yield _solver_point("dispatch", slot.dispatch.outcome, slot.seconds, slot.start)


def _silence_fields(silent: tuple[str, ...]) -> dict[str, float | str]:
    return {"silent_meters": len(silent), "silent_ids": ", ".join(silent[:SILENT_METERS_NAMED])}


def _statement_points(record: AccountsUpdated | MonthClosed) -> Iterator[Point]:
    statement, is_final = record.statement, isinstance(record, MonthClosed)
    at = slot_start(record.start)  # Accounts that are run again after a change replace those of their slot.
    for member, bill in statement.members.items():
        amounts = {"total": bill.total, "cost_alone": bill.cost_alone, **_rename_correction(bill.lines)}
        money = _in_major_units(amounts, statement.currency)
        yield "bills" if is_final else "accounts", {"member": member}, money | bill.figures, at
    if is_final:
        books = {
            **_rename_correction(statement.costs),
            "billed": statement.billed,
            "operator_margin": statement.margin,
        }
        yield "books", {}, _in_major_units(books, statement.currency), record.start
    else:
        yield _totals_point(statement, at)


def _rename_correction(lines: Mapping[str, int]) -> dict[str, int]:
    """Rename the line that corrects earlier months.

    The field `correction` is taken: it is what late data adds to the month itself.
    """
    return {"carried_correction" if name == CORRECTION else name: units for name, units in lines.items()}


def _totals_point(statement: Statement, until: int) -> Point:
    """Sum the members' connections. A sum over `readings` would count the assets behind them again.

    The point is stamped at the last slot that it covers, so that its rise lines up with that slot's plan.
    """
    bills = statement.members.values()
    fields = {
        name: math.fsum(bill.figures.get(name, 0.0) for bill in bills)
        for name in ("import_kwh", "export_kwh", "estimated_kwh")
    }
    fields |= {"members": len(bills), **_in_major_units({"billed": statement.billed}, statement.currency)}
    return "totals", {}, fields, until - SLOT_SECONDS


def _demand_curve_points(learned: Learned) -> Iterator[Point]:
    for days, curves in learned.lesson.curves.items():
        for _, _, fields, minute in _by_slot("", {}, curves, 0, SLOT_MINUTES):
            tags = {
                "days": "_".join(days.replace(",", " ").split()),
                "at": f"{minute // 60:02}:{minute % 60:02}",
            }
            yield "demand_curve", tags, fields, learned.end


def _solver_point(job: str, outcome: Outcome, seconds: float, instant: int) -> Point:
    notes = "; ".join([*map(str, outcome.shortfalls[:10]), *outcome.notes])
    fields = outcome.model_dump(include={"status", "objective", "bound", "gap"})
    fields |= {"degraded": outcome.status == "degraded", "seconds": seconds, "notes": notes}
    return "solver", {"job": job}, fields, instant


def _in_major_units(amounts: Mapping[str, int | None], currency: str) -> dict[str, float]:
    scale = 10 ** Currency(currency).digits
    return {name: units / scale for name, units in amounts.items() if units is not None}


def _by_slot(
    measurement: str, tags: dict[str, str], series: Mapping[str, Floats], start: int, step: int = SLOT_SECONDS
) -> Iterator[Point]:
    for slot, values in enumerate(zip(*(each.tolist() for each in series.values()), strict=True)):
        yield measurement, tags, dict(zip(series, values, strict=True)), start + slot * step
