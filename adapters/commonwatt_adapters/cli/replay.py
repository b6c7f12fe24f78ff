"""This module carries out `commonwatt replay`."""

from collections import Counter
from datetime import date
from functools import partial
from typing import Any

from commonwatt.words import count
from commonwatt_adapters.cli.bills import print_bills
from commonwatt_adapters.cli.screen import heading, print_json, say, with_progress
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.simulation.recorded import Recorded
from commonwatt_adapters.simulation.replay import Replayed, replay
from commonwatt_adapters.statements.as_json import statement_json
from commonwatt_adapters.workers import workers


def show_replay(config: Config, recorded: Recorded, days: tuple[date, date], *, as_json: bool) -> None:
    with workers(config.workers) as executor:
        result = replay(config, recorded, *days, executor, partial(with_progress, doing="Replaying"))
    if as_json:
        print_json(_as_json(config, days, result))
    else:
        _print_summary(config, days, result)


def _as_json(config: Config, days: tuple[date, date], result: Replayed) -> dict[str, Any]:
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


def _print_summary(config: Config, days: tuple[date, date], result: Replayed) -> None:
    say(f"{config.community.id} from {days[0]} to {days[1]}, under {config.mechanism.kind}")
    for what, outcomes in (("plan", list(result.plans.values())), ("quarter-hour", result.dispatches)):
        if tally := Counter(outcome.status for outcome in outcomes):
            statuses = ", ".join(f"{n:,} {status}" for status, n in tally.items())
            say(f"{count(len(outcomes), what)}: {statuses}")
    notes = Counter(note for plan in result.plans.values() for note in (*plan.notes, *plan.shortfalls[:1]))
    for note, times in notes.most_common(5):
        say(f"On {count(times, 'day')}: {note}")
    for statement in result.statements:
        heading(f"Bills for these days in {statement.month}, in {statement.currency}")
        print_bills(statement, config)
