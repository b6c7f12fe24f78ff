"""Keeps the broker's access rules true to the logins and to the day."""

import secrets
from collections.abc import Callable
from pathlib import Path
from urllib.parse import unquote

from commonwatt.operations.ports import Clock
from commonwatt.schema import Refused
from commonwatt_adapters.config import Config, Mqtt
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.ledger.logins import Login
from commonwatt_adapters.mqtt.rules import Rules, mosquitto_files, rules_on
from commonwatt_adapters.private import write_private


class Guard:
    def __init__(
        self, config: Config, ledger: SqlLedger, clock: Clock, apply: Callable[[Rules], None]
    ) -> None:
        self._config, self._ledger, self._clock, self._apply = config, ledger, clock, apply
        address = config.mqtt.address
        self._own = Login.of(unquote(address.username or ""), None, unquote(address.password or ""))
        self._applied: object = None

    def tend(self) -> None:
        issued = [login for login in self._ledger.logins.issued() if login.name != self._own.name]
        today = self._config.calendar.day_at(int(self._clock.now())).date
        if (issued, today) != self._applied:
            self._apply(rules_on(self._config, [self._own, *issued], today))
            self._applied = issued, today


def write_for_mosquitto(mqtt: Mqtt, rules: Rules) -> None:
    """The folder's group may read them, which is how Mosquitto gets at them."""
    assert mqtt.rules_dir
    try:
        mqtt.rules_dir.mkdir(0o750, parents=True, exist_ok=True)
        for name, text in mosquitto_files(rules).items():
            write_private(mqtt.rules_dir / name, text, 0o640)
    except OSError as error:
        raise Refused(f"mqtt.rules_dir: cannot write in {mqtt.rules_dir}: {error.strerror}") from None


def session_id(config: Config) -> str:
    """Brokers give a session to any login that names it, so with logins its name is a secret."""
    name = f"commonwatt-{config.community.id}".replace(".", "~")  # The embedded broker takes no dot.
    return f"{name}-{_kept_secret(config.data_dir / 'session')}" if config.mqtt.logins else name


def _kept_secret(path: Path) -> str:
    if not path.exists():
        write_private(path, secrets.token_hex(16))
    return path.read_text(encoding="utf-8")
