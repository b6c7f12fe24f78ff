"""This module draws the plots of the coupon study."""

from collections.abc import Mapping, Sequence

from plotly.graph_objects import Bar, Figure, Scatter

from commonwatt.calendar import Day
from commonwatt.schema import Floats
from commonwatt_adapters.studies.coupon.computation import CouponScheme
from commonwatt_adapters.studies.report import COLOURS, plot, wall_clock

NAMES: dict[CouponScheme, str] = {
    "flat": "Tariff alone",
    "coupons": "Coupons",
    "real_time": "Real-time prices",
}
DAYS_SHOWN = 3


def time_series(days: Sequence[Day], series: Mapping[CouponScheme, Floats], unit: str) -> Figure:
    times = [time for day in days for time in wall_clock(day)]
    traces = [
        Scatter(x=times, y=values.round(4), name=NAMES[scheme], line_width=width)
        for (scheme, values), width in zip(series.items(), (3, 2, 1), strict=True)
    ]
    shown = [times[0], times[min(len(times) * DAYS_SHOWN // len(days), len(times)) - 1]]
    axis = {"range": shown, "rangeslider": {"visible": len(days) > DAYS_SHOWN}}
    return plot(traces, "", unit, xaxis=axis, hovermode="x unified")


def changes(figures: Mapping[CouponScheme, Mapping[str, float]], labels: Mapping[str, str]) -> Figure:
    keys = ("max_demand_kw", "min_demand_kw", "wind_curtailed_kwh", "smoothing_kw", "generation_cost")
    shown = [key for key in (*keys, "consumers_expense") if figures["flat"][key] > 0]
    traces = [
        Bar(
            x=[labels[k] for k in shown],
            y=[figures[scheme][k] / figures["flat"][k] - 1 for k in shown],
            name=name,
            marker_color=colour,
        )
        for (scheme, name), colour in zip(NAMES.items(), COLOURS, strict=False)
        if scheme != "flat"
    ]
    return plot(traces, "", "Change from the tariff alone", yaxis_tickformat="+.0%")
