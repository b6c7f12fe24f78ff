"""The files that Grafana reads."""

import json
from pathlib import Path

from . import health, market, members, operations
from .alerts import ALERTS, rule_group
from .layout import dashboard
from .panels import Json

FOLDER = Path(__file__).resolve().parents[1]
BOARDS = (operations.BOARD, market.BOARD, members.BOARD, health.BOARD)


def files() -> dict[str, str]:
    found = {f"dashboards/{board.name}.json": _compact(dashboard(board)) for board in BOARDS}
    return found | {"provisioning/alerting/rules.json": _compact(rule_group(ALERTS))}


def _compact(document: Json) -> str:
    """A line for each panel and rule, so that a diff shows which of them changed."""
    text = json.dumps(document, separators=(",", ":"))
    for opening in ('{"id":', '{"uid":'):
        for before in "[,":
            text = text.replace(before + opening, f"{before}\n{opening}")
    return text + "\n"
