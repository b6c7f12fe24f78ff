"""This module carries out `commonwatt token`."""

import time
from pathlib import Path

from commonwatt.schema import Refused
from commonwatt_adapters.cli.inputs import require_member
from commonwatt_adapters.cli.screen import print_json, print_table, say
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import SqlLedger, existing_ledger
from commonwatt_adapters.ledger.tokens import Role
from commonwatt_adapters.offline.community import load_community


def issue_token(path: Path, member: str | None, label: str, *, metrics: bool, as_json: bool) -> None:
    config = load_community(path)
    if member is not None and member not in config.removed:  # A former member still has their statements.
        require_member(member, [each.id for each in config.members])
    role: Role = "metrics" if metrics else "operator" if member is None else "member"
    with SqlLedger(config.ledger_place, SystemClock()) as ledger:
        secret = ledger.tokens.issue(role, member, label, time.time())
    if as_json:
        print_json({"role": role, "member": member, "token": secret})
        return
    say(f"A new token for {member or ('Prometheus' if metrics else 'the operator')}. It is shown only now:")
    print(f"  {secret}")
    if not metrics:
        print(f"While the service runs, this link logs in with it:\n  {config.http.address}/login#{secret}")


def list_tokens(path: Path, *, as_json: bool) -> None:
    config = load_community(path)
    with existing_ledger(config.ledger_place, SystemClock()) as ledger:
        issued = ledger.tokens.issued()
    found = [
        {
            "id": t.id,
            "role": t.role,
            "member": t.member,
            "label": t.label,
            "made": str(config.calendar.day_at(t.made_at).date),
        }
        for t in issued
    ]
    if as_json:
        print_json(found)
    elif found:
        rows = ([str(cell or "") for cell in each.values()] for each in found)
        print_table([[name.capitalize() for name in found[0]], *rows])
    else:
        say("There is no token.")


def revoke_token(path: Path, token: int, *, as_json: bool) -> None:
    with existing_ledger(load_community(path).ledger_place, SystemClock()) as ledger:
        if all(each.id != token for each in ledger.tokens.issued()):
            raise Refused(f"--revoke is {token}, but no token has that id; --list shows them")
        ledger.tokens.revoke(token)
    if as_json:
        print_json({"revoked": token})
    else:
        say(f"Token {token} is revoked, with every login that was made with it.")
