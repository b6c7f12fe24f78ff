"""`commonwatt replay`."""

import sys
from collections import Counter
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, Literal

from commonwatt_adapters.cli.bills import print_bills
from commonwatt_adapters.cli.screen import count, heading, print_json, say, some_of, with_progress
from commonwatt_adapters.clocks import SystemClock
from commonwatt_adapters.config import Config, load_config
from commonwatt_adapters.files.history import by_meter, meters_by_name
from commonwatt_adapters.files.meter_file import read_meter_file
from commonwatt_adapters.reports import statement_json
from commonwatt_adapters.simulation.replay import Replayed, replay


def show_replay(
    path: Path,
    file: Path,
    days: tuple[date, date],
    stamps: Literal["start", "end"],
    minutes: int | None,
    *,
    as_json: bool,
) -> None:
    config, reading = load_config(path), partial(with_progress, doing="Reading")
    histories = read_meter_file(file, config.calendar.zone, stamps=stamps, minutes=minutes, progress=reading)
    known = meters_by_name(config)
    if strangers := [history.name for history in histories if history.name not in known]:
        print(f"Left out, as the configuration does not list them: {some_of(strangers)}", file=sys.stderr)
    recorded = by_meter((h for h in histories if h.name in known), config, file, SystemClock().now())
    result = replay(config, recorded, *days, partial(with_progress, doing="Replaying"))
    if as_json:
        print_json(_json(config, days, result))
    else:
        _print(config, days, result)


def _json(config: Config, days: tuple[date, date], result: Replayed) -> dict[str, Any]:
    text, statements = config.currency.text, result.statements
    totals: Counter[str] = Counter()
    for statement in statements:
        totals.update({member: bill.total for member, bill in statement.members.items()})
    return {
        "from": str(days[0]),
        "to": str(days[1]),
        "mechanism": config.mechanism.kind,
        "currency": config.currency.code,
        "grid_bill": text(sum(statement.costs["grid_bill"] for statement in statements)),
        "billed": text(sum(statement.billed for statement in statements)),
        "balanced": all(statement.balanced for statement in statements),
        "members": {member: {"total": text(total)} for member, total in totals.items()},
        "months": [statement_json(statement) for statement in statements],
        "plans": Counter(outcome.status for outcome in result.plans.values()),
        "dispatches": Counter(outcome.status for outcome in result.dispatches),
        "lessons": result.lessons,
    }


def _print(config: Config, days: tuple[date, date], result: Replayed) -> None:
    say(f"{config.community.id} from {days[0]} to {days[1]}, under {config.mechanism.kind}")
    for what, outcomes in (("plan", list(result.plans.values())), ("quarter-hour", result.dispatches)):
        tally = Counter(outcome.status for outcome in outcomes)
        say(f"{count(len(outcomes), what)}: " + ", ".join(f"{n:,} {status}" for status, n in tally.items()))
    notes = Counter(note for plan in result.plans.values() for note in (*plan.notes, *plan.shortfalls[:1]))
    for note, times in notes.most_common(5):
        say(f"On {count(times, 'day')}: {note}")
    for statement in result.statements:
        heading(f"Bills for these days in {statement.month}, in {statement.currency}")
        print_bills(statement, config)
