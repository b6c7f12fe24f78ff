"""This module carries out `commonwatt mqtt-login`."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from urllib.parse import unquote

from commonwatt.in_force import fixed
from commonwatt.schema import Refused
from commonwatt_adapters.broker.access import Guard, member_access, write_for_mosquitto
from commonwatt_adapters.cli.inputs import require_member
from commonwatt_adapters.cli.screen import print_json, print_table, say
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import SqlLedger, existing_ledger
from commonwatt_adapters.ledger.logins import Login, Logins, new_password
from commonwatt_adapters.offline.community import load_community


def issue_login(path: Path, member: str | None, *, as_json: bool) -> None:
    """Make a login for the member's gateways, or for the operator if `member` is None."""
    config = load_community(path)
    if not config.mqtt.logins:
        raise Refused(f"{path}: the broker asks for no login; set mqtt.logins: true and restart the service")
    members = {each.id: each for each in config.members}
    if member in config.removed:
        raise Refused(f"--member is {member!r}, who was taken off the list, and so can have no login")
    if member is not None:
        require_member(member, members)
    password = new_password()
    with _editing_logins(config) as logins:
        taken = {unquote(config.mqtt.address.username or ""), *(login.name for login in logins.issued())}
        stem = (member or "operator").replace(":", "_")  # A colon ends the name in Mosquitto's file.
        name = next(name for n in count(1) if (name := f"{stem}-{n}") not in taken)
        logins.add(Login.of(name, member, password))
    if as_json:
        print_json({"user": name, "password": password, "member": member})
        return
    say(f"A new MQTT login for {member or 'the operator'}. The password is shown only now:")
    print(f"  user      {name}\n  password  {password}")
    if member is not None:
        access = member_access(config, members[member], config.calendar.day_at(int(SystemClock().now())).date)
        print("Today it may write:", *(access.writes or ["nothing"]), sep="\n  ")
        print("It may read:", *access.reads, sep="\n  ")
    else:
        say("It may read and write every topic, so give it to no member.")
    say(_takes_effect_note(config))


def list_logins(path: Path, *, as_json: bool) -> None:
    with existing_ledger(load_community(path).ledger_place, SystemClock()) as ledger:
        issued = ledger.logins.issued()
    if as_json:
        print_json([{"user": login.name, "member": login.member} for login in issued])
    elif issued:
        print_table([["User", "For"], *([login.name, login.member or "the operator"] for login in issued)])
    else:
        say("There is no MQTT login.")


def revoke_login(path: Path, name: str, *, as_json: bool) -> None:
    config = load_community(path)
    with _editing_logins(config) as logins:
        if not logins.revoke(name):
            raise Refused(f"--revoke is {name!r}, but no login has that user; --list shows them")
    if as_json:
        print_json({"revoked": name})
    else:
        say(f"{name} is revoked. {_takes_effect_note(config)}")


@contextmanager
def _editing_logins(config: Config) -> Iterator[Logins]:
    """Yield the logins, then rewrite Mosquitto's files, since it runs even while the service does not."""
    with SqlLedger(config.ledger_place, SystemClock()) as ledger:
        guard = Guard(
            fixed(config), config.mqtt, ledger, SystemClock(), partial(write_for_mosquitto, config.mqtt)
        )
        if config.mqtt.rules_dir:
            guard.tend()  # If the folder is closed to us, no login is made whose password nobody saw.
        yield ledger.logins
        if config.mqtt.rules_dir:
            guard.tend()


def _takes_effect_note(config: Config) -> str:
    if config.mqtt.rules_dir:
        return f"This holds once Mosquitto has reloaded its files in {config.mqtt.rules_dir}."
    return "A running service applies this within seconds."
