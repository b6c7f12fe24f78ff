"""A comparison consists of sections, which are printed and written as one self-contained HTML file."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from commonwatt.calendar import Day
from commonwatt_adapters.documents.templates import templates

# Okabe and Ito's colours, which stay apart for the colour-blind.
COLOURS = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#7F7F7F", "#F0E442"


@dataclass(frozen=True)
class Section:
    title: str
    sentences: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    """The rows, of which the first is the heading."""
    plots: Sequence[Figure] = ()


@dataclass(frozen=True)
class Comparison:
    title: str
    sentences: Sequence[str]
    sections: Sequence[Section]
    figures: dict[str, Any]
    """What `--json` prints."""


def plot(traces: Sequence[Any], x: str, y: str, **layout: Any) -> Figure:
    look = {
        "template": "plotly_white",
        "colorway": COLOURS,
        "height": 380,
        "margin": {"l": 60, "r": 20, "t": 50, "b": 50},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "xaxis_title": x,
        "yaxis_title": y,
    }
    return Figure(list(traces)).update_layout(**look | layout)


def number(value: float, digits: int = 2) -> str:
    return f"{round(value, digits) + 0.0:,.{digits}f}"  # Adding zero turns -0.0 into 0.0.


def json_header(first: date, last: date, currency: str) -> dict[str, Any]:
    """Return the keys with which the figures for a range of days begin."""
    return {"from": str(first), "to": str(last), "currency": currency}


def wall_clock(day: Day) -> list[str]:
    """Return the local start of each slot as text, since a plot knows no time zones."""
    return [f"{day.date} {quarter // 4:02}:{quarter % 4 * 15:02}" for quarter in day.quarters]


def as_html(comparison: Comparison) -> str:
    page = templates("commonwatt_adapters.studies").get_template("report.html")
    return page.render(comparison=comparison, plotly=get_plotlyjs())
