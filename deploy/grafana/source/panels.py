"""Queries, and the three kinds of panel that show them."""

from dataclasses import dataclass
from typing import Any

Json = dict[str, Any]

DATA_SOURCE = {"type": "influxdb", "uid": "commonwatt"}
KW, KWH, FRACTION, SECONDS = "kwatt", "kwatth", "percentunit", "s"
# The currency is the community's own, so money has no sign.
MONEY, PER_KWH, COUNT = "locale", "suffix: per kWh", "none"
DECIMALS = {MONEY: 2, PER_KWH: 3}


def chosen(tag: str, variable: str | None = None) -> str:
    """Grafana's `regex` format escapes backslashes too, which its formats for quoted text do not."""
    return f'"{tag}" =~ /^${{{variable or tag}:regex}}$/'


OURS = chosen("community")
IN_RANGE = f"{OURS} AND $timeFilter"


@dataclass(frozen=True)
class Query:
    label: str
    text: str
    markets: tuple[str, ...] = ()
    """The markets that log it, if not all do."""


@dataclass(frozen=True)
class Panel:
    title: str
    description: str
    queries: tuple[Query, ...]
    width: int
    height: int
    look: Json


def over_time(
    label: str, value: str, measurement: str, where: str = "", markets: tuple[str, ...] = ()
) -> Query:
    condition = f"{IN_RANGE} AND {where}" if where else IN_RANGE
    text = f'SELECT {value} FROM "{measurement}" WHERE {condition} GROUP BY time($__interval) fill(null)'
    return Query(label, text, markets)


def in_range(value: str, measurement: str, where: str = "") -> str:
    return f'SELECT {value} FROM "{measurement}" WHERE {IN_RANGE}' + (f" AND {where}" if where else "")


def target(query: Query, name: str, shape: str) -> Json:
    return {"refId": name, "rawQuery": True, "query": query.text, "alias": query.label, "resultFormat": shape}


def chart(
    title: str, description: str, unit: str, *queries: Query, width: int = 12, dots: bool = False
) -> Panel:
    """In steps, as a value holds for its whole quarter-hour. What is only planned is dashed."""
    style = {
        "drawStyle": "points" if dots else "line",
        "lineInterpolation": "stepAfter",
        "lineWidth": 2,
        "pointSize": 7 if dots else 4,
    }
    planned = [query.label for query in queries if query.label.startswith("Planned")]
    dashed = {
        "matcher": {"id": "byNames", "options": {"mode": "include", "names": planned}},
        "properties": [{"id": "custom.lineStyle", "value": {"fill": "dash", "dash": [10, 10]}}],
    }
    look = {
        "type": "timeseries",
        "interval": "15m",
        "fieldConfig": {
            "defaults": _number(unit) | {"custom": style},
            "overrides": [dashed] if planned else [],
        },
        "options": {"tooltip": {"mode": "multi"}},
    }
    return Panel(title, description, queries, width, 8, look)


def figure(title: str, description: str, unit: str, text: str, *, warn_from: float | None = None) -> Panel:
    steps: list[Json] = [{"value": None, "color": "text" if warn_from is None else "green"}]
    if warn_from is not None:
        steps.append({"value": warn_from, "color": "orange"})
    defaults = _number(unit) | {"thresholds": {"mode": "absolute", "steps": steps}}
    fields = "/^Time$/" if unit == "dateTimeFromNow" else ""
    look = {
        "type": "stat",
        "fieldConfig": {"defaults": defaults, "overrides": []},
        "options": {"graphMode": "none", "reduceOptions": {"calcs": ["lastNotNull"], "fields": fields}},
    }
    return Panel(title, description, (Query(title, text),), 6, 4, look)


def table(
    title: str,
    description: str,
    query: Query,
    *,
    decimals: int = 2,
    when: str | None = None,
    largest_first: str | None = None,
) -> Panel:
    """`when` heads the column of times, which is left out without it.

    Units are in the headings, as Grafana's published schema refuses an override that sets one.
    """
    times = {"renameByName": {"Time": when}} if when else {"excludeByName": {"Time": True}}
    look = {
        "type": "table",
        "fieldConfig": {"defaults": {"decimals": decimals}, "overrides": []},
        "transformations": [{"id": "organize", "options": times}],
        "options": {"sortBy": [{"displayName": largest_first, "desc": True}] if largest_first else []},
    }
    return Panel(title, description, (query,), 12, 8, look)


def _number(unit: str) -> Json:
    return {"unit": unit} | ({"decimals": DECIMALS[unit]} if unit in DECIMALS else {})
