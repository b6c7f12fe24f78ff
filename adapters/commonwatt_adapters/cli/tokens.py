"""`commonwatt token`."""

import time
from pathlib import Path

from commonwatt.community.members import Member
from commonwatt.schema import Refused
from commonwatt_adapters.cli.screen import print_json, print_table, say
from commonwatt_adapters.clocks import SystemClock
from commonwatt_adapters.config import load_config
from commonwatt_adapters.ledger.ledger import SqlLedger, existing_ledger
from commonwatt_adapters.ledger.tokens import Role


def issue_token(path: Path, member: str | None, label: str, *, metrics: bool, as_json: bool) -> None:
    config = load_config(path)
    if member is not None and metrics:
        raise Refused("a token is for --member or for --metrics, not for both")
    if member is not None and not isinstance(config.by_id.get(member), Member):
        raise Refused(f"--member is {member!r}, but the configuration has no such member")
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
    config = load_config(path)
    with existing_ledger(config.ledger_place, SystemClock()) as ledger:
        found = [
            [str(t.id), t.role, t.member or "", t.label, str(config.calendar.day_at(t.made_at).date)]
            for t in ledger.tokens.issued()
        ]
    if as_json:
        print_json([dict(zip(("id", "role", "member", "label", "made"), row, strict=True)) for row in found])
    else:
        print_table(
            [["Id", "Role", "Member", "Label", "Made"], *found] if found else [["There is no token."]]
        )


def revoke_token(path: Path, token: int) -> None:
    with existing_ledger(load_config(path).ledger_place, SystemClock()) as ledger:
        if all(each.id != token for each in ledger.tokens.issued()):
            raise Refused(f"--revoke is {token}, but no token has that id; --list shows them")
        ledger.tokens.revoke(token)
    say(f"Token {token} is revoked, with every login that was made with it.")
