"""The rules say who may use which topics, and are written out in each broker's terms.

Rights are by topic, not by a reading's time, so what a tenant sends about earlier days is left to the review.
Both brokers acknowledge a message that they refuse.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from urllib.parse import unquote

from commonwatt.community.members import Member
from commonwatt.in_force import InForce
from commonwatt.operations.ports import Clock
from commonwatt.schema import Refused
from commonwatt_adapters.broker.device_topics import Access, foreign_access
from commonwatt_adapters.broker.names import misspellings, prefix
from commonwatt_adapters.configuration.config import Config, Mqtt
from commonwatt_adapters.host.private_files import write_private
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.ledger.logins import Login

AccessRules = Mapping[Login, Access]

EVERYTHING = Access(["#"], ["#"])


class Guard:
    """It keeps the broker's rules true to the logins and to the day."""

    def __init__(
        self,
        in_force: InForce[Config],
        mqtt: Mqtt,
        ledger: SqlLedger,
        clock: Clock,
        apply: Callable[[AccessRules], None],
    ) -> None:
        self._in_force, self._ledger, self._clock, self._apply = in_force, ledger, clock, apply
        address = mqtt.address
        self._own = Login.of(unquote(address.username or ""), None, unquote(address.password or ""))
        self._applied: tuple[Config | None, object] = None, None

    def tend(self) -> None:
        issued = [login for login in self._ledger.logins.issued() if login.name != self._own.name]
        config = self._in_force()
        today = config.calendar.day_at(int(self._clock.now())).date
        if config is not self._applied[0] or (issued, today) != self._applied[1]:
            self._apply(rules_on(config, [self._own, *issued], today))
            self._applied = config, (issued, today)


def rules_on(config: Config, logins: Iterable[Login], day: date) -> AccessRules:
    """Return each login's access. That of a member who is no longer in the configuration opens nothing."""
    rules = {}
    for login in logins:
        if login.member is None:
            rules[login] = EVERYTHING
        elif isinstance(member := config.by_id.get(login.member), Member) and member.id not in config.removed:
            rules[login] = member_access(config, member, day)
    return rules


def member_access(config: Config, member: Member, day: date) -> Access:
    """Return the topics that a member may use on a day.

    One who has left can still read the last statement. Envelopes limit a member, who may not write them.
    """
    reads, writes = [f"member/{member.id}/#", "prices/#", "draft", "status"], []
    if member.belongs_on(day):
        writes += [f"meter/{meter}" for meter in config.meters_of(member.id, day)]
        writes += [f"forecast/{member.id}", f"bid/{member.id}"]
        for asset in member.on(day).assets:
            writes += [
                *(f"meter/{meter}" for meter in config.meters_of(asset.id, day)),
                f"forecast/{asset.id}",
            ]
            writes += [f"session/{asset.id}"] if asset.takes_sessions else []
    ours, foreign = prefix(config), foreign_access(config, member, day)
    return Access(
        [*(ours + topic for topic in writes), *foreign.writes],
        [*(ours + topic for topic in reads), *foreign.reads],
    )


def write_for_mosquitto(mqtt: Mqtt, rules: AccessRules) -> None:
    """Write the files of rules and passwords. Mosquitto reads them through the folder's group."""
    assert mqtt.rules_dir
    try:
        mqtt.rules_dir.mkdir(0o750, parents=True, exist_ok=True)
        for name, text in _mosquitto_files(rules).items():
            write_private(mqtt.rules_dir / name, text, 0o640)
    except OSError as error:
        raise Refused(f"mqtt.rules_dir: cannot write in {mqtt.rules_dir}: {error.strerror}") from None


def _mosquitto_files(rules: AccessRules) -> dict[str, str]:
    acl = []
    for login, access in rules.items():
        acl.append(f"user {login.name}")
        for verb, topics in (("write", [*access.writes, *_mistyped(access.writes)]), ("read", access.reads)):
            acl += [f"topic {verb} {topic}" for topic in topics if topic.isprintable()]
    heading = "# Written by Commonwatt, which overwrites any change."
    passwords = [f"{login.name}:{login.pbkdf2}" for login in rules]
    return {"acl": "\n".join([heading, *acl, ""]), "passwords": "\n".join([*passwords, ""])}


def _mistyped(topics: Iterable[str]) -> list[str]:
    """Return likely misspellings to let through for us to reject, as Mosquitto denies in silence."""
    meters = filter(None, (re.fullmatch(r"(commonwatt/[^/]+)/meter/([^/]+)", topic) for topic in topics))
    return [f"{meter[1]}/{slip}/{meter[2]}" for meter in meters for slip in misspellings("meter")[:2]]


def nats_users(rules: AccessRules) -> list[dict[str, object]]:
    return [
        {
            "user": login.name,
            "password": login.bcrypt,
            "allowed_connection_types": ["MQTT"],
            **({} if access is EVERYTHING else {"permissions": _permissions(access)}),
        }
        for login, access in rules.items()
    ]


def _permissions(access: Access) -> dict[str, object]:
    writes, reads = ([s for topic in topics for s in _subjects(topic)] for topics in access)
    # To NATS an empty list allows everything.
    return {"publish": {"allow": writes} if writes else {"deny": [">"]}, "subscribe": {"allow": reads}}


def _subjects(topic: str) -> list[str]:
    """Convert a topic as NATS does. One that it would take for a wildcard of its own gets no rule."""
    levels = [level.replace(".", "//") or "/" for level in topic.split("/")]
    if {"*", ">"} & set(levels) or re.search(r"\s", topic):
        return []
    if levels[-1] == "#":
        return [".".join(levels[:-1]), ".".join([*levels[:-1], ">"])]
    return [".".join(levels)]
