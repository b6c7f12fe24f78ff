"""Panels and variables, put together as a dashboard."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from string import ascii_uppercase

from .panels import DATA_SOURCE, Json, Panel, target

COLUMNS = 24
END_OF_TOMORROW = "now+1d/d"


@dataclass(frozen=True)
class Board:
    name: str
    description: str
    since: str
    panels: Sequence[Panel]
    folded: dict[str, Sequence[Panel]] = field(default_factory=dict)
    """By heading, panels that stay out of sight until it is clicked."""
    variables: Sequence[Json] = ()


def choice(name: str, query: str) -> Json:
    return {
        "type": "query",
        "name": name,
        "label": name.capitalize(),
        "datasource": DATA_SOURCE,
        "query": query,
        "refresh": 1,
        "sort": 1,
    }


COMMUNITY = choice("community", 'SHOW TAG VALUES FROM "solver" WITH KEY = "community"')


def dashboard(board: Board) -> Json:
    ids = count(1)
    panels = _placed(board.panels, 0, ids)
    bottom = max(panel["gridPos"]["y"] + panel["gridPos"]["h"] for panel in panels)
    for y, (title, folded) in enumerate(board.folded.items(), bottom):
        place = {"x": 0, "y": y, "w": COLUMNS, "h": 1}
        heading = {"id": next(ids), "type": "row", "title": title, "collapsed": True, "gridPos": place}
        panels.append(heading | {"panels": _placed(folded, y + 1, ids)})
    others = {
        "title": "Commonwatt",
        "type": "dashboards",
        "tags": ["commonwatt"],
        "icon": "dashboard",
        "tooltip": "",
        "asDropdown": False,
        "targetBlank": False,
        "includeVars": True,
        "keepTime": False,
    }
    return {
        "uid": f"commonwatt-{board.name}",
        "title": board.name.capitalize(),
        "description": board.description,
        "tags": ["commonwatt"],
        "schemaVersion": 39,
        "time": {"from": board.since, "to": END_OF_TOMORROW},
        "refresh": "5m",
        "graphTooltip": 1,
        "links": [others],
        "annotations": {"list": []},
        "templating": {"list": [COMMUNITY, *board.variables]},
        "panels": panels,
    }


def _placed(panels: Sequence[Panel], y: int, ids: Iterator[int]) -> list[Json]:
    placed, x, bottom = [], 0, y
    for panel in panels:
        if x + panel.width > COLUMNS:
            x, y = 0, bottom
        shape = "table" if panel.look["type"] == "table" else "time_series"
        placed.append(
            {
                "id": next(ids),
                "title": panel.title,
                "description": panel.description,
                "gridPos": {"x": x, "y": y, "w": panel.width, "h": panel.height},
                "datasource": DATA_SOURCE,
                "targets": [
                    target(query, ascii_uppercase[n], shape) for n, query in enumerate(panel.queries)
                ],
                **panel.look,
            }
        )
        x, bottom = x + panel.width, max(bottom, y + panel.height)
    return placed
