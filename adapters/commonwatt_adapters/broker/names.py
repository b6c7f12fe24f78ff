"""Our topics and our session have these names at the broker."""

import secrets
from pathlib import Path

from commonwatt.community.community import Community
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.private_files import write_private


def prefix(community: Community) -> str:
    return f"commonwatt/{community.community.id}/"


def resembles_ours(topic: str) -> bool:
    return topic.lstrip("/")[:11].lower() == "commonwatt/"


def misspellings(kind: str) -> list[str]:
    """Return the likeliest ways to mistype a topic's first level."""
    return [f"{kind}s", kind.title(), f"{kind.title()}s", kind.upper()]


def session_id(config: Config) -> str:
    """Return the session's name. With logins it is secret, as brokers give a session to any that names it."""
    name = f"commonwatt-{config.community.id}".replace(".", "~")  # The embedded broker takes no dot.
    return f"{name}-{_kept_secret(config.data_dir / 'session')}" if config.mqtt.logins else name


def _kept_secret(path: Path) -> str:
    if not path.exists():
        write_private(path, secrets.token_hex(16))
    return path.read_text(encoding="utf-8")
