"""`commonwatt review` lists what is held with its effect on the bills, and takes the operator's verdicts."""

import getpass
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from commonwatt.calendar import Month, iso
from commonwatt.money import Currency
from commonwatt.operations.review.effects import Effect
from commonwatt.operations.review.items import Item, Verdict, named, verdicts
from commonwatt.schema import Refused
from commonwatt.words import count, some_of
from commonwatt_adapters.cli.screen import heading, print_json, print_table, say, with_progress
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import existing_ledger
from commonwatt_adapters.offline import reviewing
from commonwatt_adapters.workers import workers

REASONS = {
    "before_tenancy": "That is before the present tenancy.",
    "overrules_file": "That would overrule an imported file.",
    "changes_past": "That would change the past by much.",
    "leap": "That is far beyond the meter's history, as after a swap of meters, so it is estimated instead.",
}
BILLS_SHOWN, LONGEST_NAME = 12, 100


def show_items(
    config: Config, names: Sequence[str], month: str | None, *, brief: bool, as_json: bool
) -> None:
    clock = SystemClock()
    with existing_ledger(config.ledger_place, clock) as ledger, workers(config.workers) as executor:
        if names:
            items, since = [_undecided(config, each) for each in named(config, ledger, names)], None
        else:
            items, since = reviewing.waiting(config, ledger, _span(config, month))
        effects = reviewing.effects(config, ledger, items, clock.now(), executor, money=not brief)
        found = list(zip(items, with_progress(effects, "Working out the effects", len(items)), strict=True))
    if as_json:
        held = [_json(config, item) | _effect_json(item, effect, brief) for item, effect in found]
        print_json({"held": held, "leaps_since": since and iso(since, config.calendar.zone)})
        return
    say(
        f"{count(len(found), 'item')} to review, on no bill so far."
        if found
        else "Nothing is held for review."
    )
    for item, effect in found:
        _print(config, item, effect, brief)
    if found:
        print("\nDecide with: commonwatt review CONFIG --accept ID..., or --refuse ID...")
    if since:
        say(f"Leaps before {_local(config, since)} were not looked for; --month finds them.")


def decide(config: Config, names: Sequence[str], by: str | None, *, accepted: bool, as_json: bool) -> None:
    if not names:
        raise Refused(
            f"say what to {'accept' if accepted else 'refuse'}, by the ids that commonwatt review lists"
        )
    by, verb = _decider(by), "accepted" if accepted else "refused"
    with existing_ledger(config.ledger_place, SystemClock()) as ledger:
        found = reviewing.decide(config, ledger, names, by, accepted=accepted)
    new, old = [x for x in found if isinstance(x, Item)], [x for x in found if isinstance(x, Verdict)]
    if as_json:
        print_json({verb: [item.id for item in new], "already": [each.item.id for each in old], "by": by})
        return
    for item in new:
        say(f"{item.id} is {verb} by {by}: {_what(config, item)}.")
    for item, decision in old:
        say(f"{item.id} was {verb} already, by {decision.record.by} at {_local(config, decision.known_at)}.")
    if new and accepted:
        say("Open months are billed with this. A closed month gets a correction on the next statement.")


def show_decisions(config: Config, month: str | None, *, as_json: bool) -> None:
    span = _span(config, month)
    with existing_ledger(config.ledger_place, SystemClock()) as ledger:
        found = [
            x
            for x in verdicts(config, ledger)
            if not span or (x.item.start < span[1] and span[0] < x.item.end)
        ]
    if as_json:
        zone = config.calendar.zone
        decided = [
            _json(config, item)
            | {"accepted": x.record.accepted, "by": x.record.by, "at": iso(x.known_at, zone)}
            for item, x in found
        ]
        print_json({"decided": decided})
    elif found:
        rows = [["Id", "Of", "From", "To", "Reason", "Verdict", "By", "At"]]
        for item, decision in found:
            start, end, at = (_local(config, each) for each in (item.start, item.end, decision.known_at))
            verb = "accepted" if decision.record.accepted else "refused"
            rows.append([item.id, item.name, start, end, item.reason, verb, decision.record.by, at])
        print_table(rows)
    else:
        say("Nothing has been decided.")


def _decider(by: str | None) -> str:
    if by is None:
        try:
            by = getpass.getuser()
        except (KeyError, OSError):
            raise Refused("this machine has no name for your user; say who decides with --by NAME") from None
    if not by.strip() or not by.isprintable() or len(by) > LONGEST_NAME:
        raise Refused(f"--by must be a name of 1 to {LONGEST_NAME} printable characters")
    return by.strip()


def _undecided(config: Config, found: Item | Verdict) -> Item:
    if isinstance(found, Verdict):
        at = _local(config, found.decision.known_at)
        raise Refused(f"{found.item.id} was decided at {at}; --decided lists the verdicts")
    return found


def _span(config: Config, month: str | None) -> tuple[int, int] | None:
    return None if month is None else config.calendar.span(Month.parse(month))


def _json(config: Config, item: Item) -> dict[str, Any]:
    zone = config.calendar.zone
    return {
        "id": item.id,
        "kind": item.kind,
        "name": item.name,
        "meter": item.name if item.kind == "readings" else None,
        "reason": item.reason,
        "start": iso(item.start, zone),
        "end": iso(item.end, zone),
        "received": iso(item.holds[-1].known_at, zone) if item.holds else None,
    }


def _effect_json(item: Item, effect: Effect, brief: bool) -> dict[str, Any]:
    energy = {
        when: {"import_kwh": drawn, "export_kwh": fed_in} if item.kind == "readings" else None
        for when, (drawn, fed_in) in zip(("before", "after"), effect.kwh.round(6).tolist(), strict=True)
    }
    months = [
        {
            "month": str(each.month),
            "closed": each.is_closed,
            "currency": each.currency,
            "members": {name: Currency(each.currency).text(more) for name, more in each.amounts.items()},
        }
        for each in effect.months
    ]
    return {"count": item.count, "members": effect.members, **energy, "months": None if brief else months}


def _print(config: Config, item: Item, effect: Effect, brief: bool) -> None:
    whose = f"billed to {some_of(effect.members)}" if effect.members else "on nobody's bill at that time"
    heading(f"Id {item.id}: {'meter ' * (item.kind == 'readings')}{item.name}, {whose}")
    received = f", received {_local(config, item.holds[-1].known_at)}" if item.holds else ""
    what = _what(config, item)
    say(f"{what[0].upper()}{what[1:]}{received}. {REASONS[item.reason]}")
    for way, (before, after) in zip(("Import", "Export"), effect.kwh.T.tolist(), strict=True):
        if before or after:
            say(f"{way}: {before:,.3f} kWh now, and {after:,.3f} kWh if accepted.")
    if brief:
        return
    rows, unseen = [["Month", "Member", "Pays if accepted"]], 0
    for each in effect.months:
        month, currency = f"{each.month}{', as a correction' * each.is_closed}", Currency(each.currency)
        largest = sorted(each.amounts.items(), key=lambda pair: -abs(pair[1]))
        unseen += len(largest[BILLS_SHOWN:])
        for name, more in largest[:BILLS_SHOWN]:
            rows.append(
                [month, name, f"{currency.text(abs(more))} {each.currency} {'more' if more > 0 else 'less'}"]
            )
    if effect.months:
        print_table(rows)
    else:
        say("Accepting it changes no bill.")
    if unseen:
        say(f"and {count(unseen, 'smaller change')}, which --json lists")


def _what(config: Config, item: Item) -> str:
    what = "a leap of the count" if item.reason == "leap" else count(item.count, item.kind.removesuffix("s"))
    return f"{what} from {_local(config, item.start)} to {_local(config, item.end)}"


def _local(config: Config, instant: int) -> str:
    return f"{datetime.fromtimestamp(instant, config.calendar.zone):%Y-%m-%d %H:%M}"
