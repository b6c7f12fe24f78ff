"""This module draws the plots of the directrix study."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from plotly.graph_objects import Bar, Figure, Heatmap, Scatter

from commonwatt.calendar import Day
from commonwatt.schema import Floats
from commonwatt.settlement.statement import Statement
from commonwatt_adapters.studies.directrix.computation import (
    BOTH,
    NEITHER,
    PROGRAMME,
    SHARING,
    DirectrixDay,
    DirectrixResults,
)
from commonwatt_adapters.studies.report import COLOURS, plot, wall_clock

NAMES = {
    BOTH: "Sharing and programme",
    SHARING: "Sharing only",
    PROGRAMME: "Programme only",
    NEITHER: "Neither",
}
METHODS = {"global": "With the search for the best", "ccp": "The paper's method (CCP)"}
# More members than this are drawn as a heat map, or as a line.
MOST_BARS = 25


def net_load(results: DirectrixResults, first_shown: Day) -> Figure:
    times = [time for each in results.days for time in wall_clock(each.day)]

    def line(name: str, kw: Sequence[Floats], **style: object) -> Scatter:
        return Scatter(
            x=times, y=np.concatenate(kw).round(2), name=name, mode="lines", line={"shape": "hv", **style}
        )

    # Each line is thinner than the last, so that scenarios which agree can all be seen.
    traces = [
        line(name, [each.scenarios[scenario].grid_kw for each in results.days], width=width)
        for (scenario, name), width in zip(NAMES.items(), (5, 3.5, 2, 1), strict=True)
    ]
    traces.append(line("Directrix", [each.directrix_kw for each in results.days], color="black", dash="dot"))
    shown = wall_clock(first_shown)
    axis = {"range": [shown[0], shown[-1]], "rangeslider": {"visible": len(results.days) > 1}}
    return plot(traces, "", "kW from the grid", xaxis=axis, height=460, hovermode="x unified")


def members_power(day: DirectrixDay) -> Figure:
    times, traces, owners = wall_clock(day.day), [], []
    most = max(abs(kw).max() for outcome in day.scenarios.values() for kw in outcome.member_kw.values())
    for scenario, outcome in day.scenarios.items():
        ids, kw = list(outcome.member_kw), np.array(list(outcome.member_kw.values())).round(2)
        if len(ids) <= len(COLOURS):
            drawn = [
                Bar(x=times, y=y, name=n, marker_color=c) for n, y, c in zip(ids, kw, COLOURS, strict=False)
            ]
        else:
            scale = {"colorscale": "RdBu_r", "zmin": -most, "zmax": most, "colorbar_title": "kW"}
            drawn = [Heatmap(x=times, y=ids, z=kw, name="", **scale)]
        traces += [trace.update(visible=scenario == BOTH) for trace in drawn]
        owners += [scenario] * len(drawn)
    buttons = [
        {"label": name, "method": "restyle", "args": ["visible", [owner == scenario for owner in owners]]}
        for scenario, name in NAMES.items()
    ]
    menu = {"type": "buttons", "direction": "right", "buttons": buttons, "x": 0, "xanchor": "left", "y": 1.25}
    axis = (
        {"title": "kW drawn"} if isinstance(traces[0], Bar) else {"type": "category", "autorange": "reversed"}
    )
    return plot(traces, "", "", yaxis=axis, barmode="relative", bargap=0, updatemenus=[menu], height=480)


def convergence(day: DirectrixDay, currency: str) -> Figure:
    traces = [
        Scatter(y=day.iterations[method], name=name, mode="lines+markers", line_dash=dash)
        for (method, name), dash in zip(METHODS.items(), ("solid", "dot"), strict=True)
    ]
    return plot(
        traces, "Steps that improved the plan", f"The day's cost, {currency}", xaxis_dtick=1, height=320
    )


def savings(statements: Mapping[str, Statement], scale: int, currency: str) -> Figure:
    traces: list[Bar | Scatter] = []
    for rule, statement in statements.items():
        saved = {
            name: ((bill.cost_alone or 0) - bill.total) / scale for name, bill in statement.members.items()
        }
        if len(saved) <= MOST_BARS:
            traces.append(Bar(x=list(saved), y=list(saved.values()), name=rule))
        else:
            ranked = sorted(saved, key=saved.__getitem__, reverse=True)
            traces.append(Scatter(y=[saved[name] for name in ranked], text=ranked, name=rule, mode="lines"))
    axis = (
        {"type": "category"} if isinstance(traces[0], Bar) else {"title": "Members, from the largest saving"}
    )
    return plot(traces, "", f"Saved against being alone, {currency}", xaxis=axis)


def sweep(results: DirectrixResults, value: Callable[[float, float], float], title: str, form: str) -> Figure:
    incentives, gammas = (sorted(set(axis)) for axis in zip(*results.sweep, strict=True))
    cells = Heatmap(
        x=[f"{incentive:g}" for incentive in incentives],
        y=[f"{gamma:g}" for gamma in gammas],
        z=[[value(incentive, gamma) for incentive in incentives] for gamma in gammas],
        texttemplate=f"%{{z:{form}}}",
        hovertemplate=f"incentive %{{x}}, gamma %{{y}}: %{{z:{form}}}<extra></extra>",
        colorscale="Blues",
        colorbar_tickformat=form,
    )
    kinds = {"xaxis_type": "category", "yaxis_type": "category"}
    return plot([cells], "Incentive per kWh", "gamma", title={"text": title, "font_size": 15}, **kinds)
