"""This module carries out `commonwatt verify`."""

from collections.abc import Iterator
from functools import partial

from commonwatt.calendar import Month
from commonwatt.money import Currency
from commonwatt.operations.closed_months import require_closed
from commonwatt.operations.month_end import recomputed
from commonwatt.schema import Refused
from commonwatt.settlement.statement import Statement
from commonwatt.words import count
from commonwatt_adapters.cli.screen import print_json, say, with_progress
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.offline.settling import open_archive

DIFFERENCES_SHOWN = 20


def verify_month(config: Config, name: str, *, as_json: bool) -> None:
    month = Month.parse(name)
    with open_archive(config) as archive:
        record = require_closed(archive.ledger, config, month)
        again = recomputed(archive, record, partial(with_progress, doing=f"Settling {month}"))
    billed, differences = record.statement, list(_differences(record.statement, again))
    if as_json:
        print_json({"month": billed.month, "verified": not differences, "differences": differences})
    if differences:
        heading = f"{month} does not come out as it was billed, in {count(len(differences), 'place')}:"
        raise Refused("\n  ".join([heading, *differences[:DIFFERENCES_SHOWN]]))
    if not as_json:
        paid = f"{Currency(billed.currency).text(billed.billed)} {billed.currency}"
        say(
            f"{month} is verified. From what was known when it was closed, "
            f"{count(len(billed.members), 'bill')} of {paid} in all come out the same, to the cent."
        )


def _differences(billed: Statement, again: Statement) -> Iterator[str]:
    text, was, now = Currency(billed.currency).text, _amounts(billed), _amounts(again)
    for place in was | now:
        if was.get(place, 0) != now.get(place, 0):
            yield f"{place} was billed as {text(was.get(place, 0))}, and is now {text(now.get(place, 0))}"


def _amounts(statement: Statement) -> dict[str, int]:
    amounts = dict(statement.costs)
    for member, bill in statement.members.items():
        amounts |= {
            f"{member}: {line}": amount for line, amount in (bill.lines | {"total": bill.total}).items()
        }
    return amounts
