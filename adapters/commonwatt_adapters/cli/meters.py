"""`commonwatt meters` shows how much of a month was measured, estimated or missing for each member."""

from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from commonwatt.calendar import SLOT_HOURS, Calendar, Month, iso
from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.operations.archive import Archive
from commonwatt.operations.meter_report import Soundness, soundness
from commonwatt.operations.records import LeapDecided
from commonwatt.operations.review.items import about_leap, held_items, leap_id
from commonwatt.schema import Refused
from commonwatt.words import count, in_words, some_of
from commonwatt_adapters.cli.screen import print_json, print_table, say, with_progress
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import existing_ledger
from commonwatt_adapters.offline.community import load_config

SPIKES_SHOWN = 20


def show_meters(path: Path, name: str, *, as_json: bool) -> None:
    config, month, clock = load_config(path), Month.parse(name), SystemClock()
    zone, days = (
        config.calendar.zone,
        [day for day in config.calendar.days_of(month) if day.start <= clock.now()],
    )
    if not days:
        raise Refused(f"{month} has not begun")
    with existing_ledger(config.ledger_place, clock) as ledger:
        found = soundness(
            Archive(config, ledger), days, clock.now(), partial(with_progress, doing=f"Reading {month}")
        )
        verdicts = (entry.record for entry in ledger.find(LeapDecided, days[0].start, days[-1].end))
        refused = {(each.meter, each.start) for each in verdicts if not each.accepted}
        held = held_items(ledger, days[0].start, days[-1].end)
    if as_json:
        meters = {
            name: _json(each, lambda at: iso(at, zone)) | {"leaps": _leaps_json(each, config.calendar)}
            for name, each in found.items()
        }
        waiting = [{"id": item.id, "name": item.name, "reason": item.reason} for item in held]
        print_json({"month": str(month), "meters": meters, "held": waiting})
    else:
        say(f"The meters of {config.community.id} in {month}, by all that is known now")
        _print(found, lambda at: f"{datetime.fromtimestamp(at, zone):%Y-%m-%d %H:%M}")
        for meter, leap in [leap for each in found.values() for leap in each.leaps][:SPIKES_SHOWN]:
            name, is_refused = (
                leap_id(config.calendar, meter, leap.step.start),
                (meter, leap.step.start) in refused,
            )
            say(about_leap(config.calendar, meter, leap.step, None if is_refused else name))
        if held:
            named = [f"{item.name} ({in_words(item.reason)})" for item in held]
            say(f"Held, and on no bill until commonwatt review decides: {some_of(named, 20)}.")


def _json(each: Soundness, local: Callable[[int], str]) -> dict[str, Any]:
    return {
        "meter": each.meter,
        "silent": each.is_expected and each.is_silent,
        "measured_until": each.measured_until and local(each.measured_until),
        **{name: getattr(each, name) for name in ("measured_slots", "estimated_slots", "missing_slots")},
        "estimated_kwh": round(each.estimated_kwh, 6),
        "estimated_share": round(each.estimated_share, 6),
        "quarantined": [{"start": local(start), "kw": kw} for start, kw in each.spikes],
    } | ({"metering_points": [_json(point, local) for point in each.points.values()]} if each.points else {})


def _leaps_json(each: Soundness, calendar: Calendar) -> list[dict[str, Any]]:
    return [
        {
            "id": leap_id(calendar, meter, leap.step.start),
            "start": iso(leap.step.start, calendar.zone),
            "end": iso(leap.step.end, calendar.zone),
            "direction": leap.step.channel.removesuffix("_mwh"),
            "kwh": leap.step.mwh / MWH_PER_KWH,
        }
        for meter, leap in each.leaps
    ]


def _print(found: Mapping[str, Soundness], local: Callable[[int], str]) -> None:
    billed = {name: each for name, each in found.items() if each.is_expected}
    rows = [
        [
            "Member",
            "Meter",
            "Measured until",
            "Hours measured",
            "Estimated",
            "Missing",
            "Estimated share of kWh",
        ]
    ]
    by_meter = [(name, point) for name, each in billed.items() for point in each.points.values() or [each]]
    for name, each in by_meter:
        hours = (
            f"{SLOT_HOURS * n:g}" for n in (each.measured_slots, each.estimated_slots, each.missing_slots)
        )
        until = local(each.measured_until) if each.measured_until else "-"
        rows.append([name, each.meter, until, *hours, f"{each.estimated_share:.1%}"])
    print_table(rows)
    silent = [_label(name, billed[name], each) for name, each in by_meter if each.is_silent]
    say(f"Silent at the end: {some_of(silent, 20)}." if silent else "No meter is silent.")
    spikes = []
    for name, whole in found.items():
        for each in whole.points.values() or [whole]:
            leapt = {start for _, leap in each.leaps for start in leap.slots.tolist()}
            spikes += [(_label(name, whole, each), at, kw) for at, kw in each.spikes if at not in leapt]
    if spikes:
        say(f"In quarantine: {count(len(spikes), 'quarter-hour')}. If one is true, raise its meter_max_kw.")
        print_table([[name, local(start), f"{kw:,.0f} kW"] for name, start, kw in spikes[:SPIKES_SHOWN]])


def _label(name: str, whole: Soundness, each: Soundness) -> str:
    return f"{name} ({each.meter})" if whole.points else name
