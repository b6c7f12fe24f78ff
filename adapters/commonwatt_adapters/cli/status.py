"""This module carries out `commonwatt status`."""

from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from commonwatt.in_force import fixed
from commonwatt.schema import Refused
from commonwatt.words import count
from commonwatt_adapters.cli.screen import heading, print_json, print_table, say
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import existing_ledger
from commonwatt_adapters.offline.community import load_community
from commonwatt_adapters.views.board import Board
from commonwatt_adapters.views.overview import Health, overview


def show_status(path: Path, *, as_json: bool) -> bool:
    """Print the overview, and return whether all is well."""
    try:
        config, clock = load_community(path), SystemClock()
    except Refused as reason:
        effect = (
            "A service that is running keeps the configuration that it had, but cannot start on this one."
        )
        raise Refused(f"{reason}\n{effect}" if path.exists() else str(reason)) from None
    with existing_ledger(config.ledger_place, clock) as ledger:
        found = overview(Board(fixed(config), ledger, clock), health := running_service(config))
    if as_json:
        print_json(found.model_dump())
        return not found.attention
    say(f"{found.community} under {found.mechanism}, {found.time[:16].replace('T', ' ')}")
    print_table([[figure.name, f"{figure.value} {figure.unit}"] for figure in found.figures])
    if health:
        say(f"The service has stored {count(health.messages_stored, 'message')} since it started.")
    heading("Needs attention" if found.attention else "Nothing needs attention.")
    for concern in found.attention:
        say(f"- {concern.text}")
    return not found.attention


def running_service(config: Config) -> Health | None:
    """Ask this community's service for its health, at the address that it left in its folder."""
    try:
        address = config.address_path.read_text(encoding="utf-8")
        with build_opener(ProxyHandler({})).open(f"{address}/healthz", timeout=5) as answer:
            return Health.model_validate_json(answer.read(10_000))
    except (OSError, ValueError):
        return None
