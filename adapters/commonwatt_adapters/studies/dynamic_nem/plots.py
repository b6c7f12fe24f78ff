"""This module draws the plots of the study of dynamic net metering."""

from collections.abc import Mapping, Sequence

from plotly.graph_objects import Bar, Figure, Scatter

from commonwatt_adapters.studies.dynamic_nem.computation import MeteringScheme, NetMeteringDay
from commonwatt_adapters.studies.report import COLOURS, plot, wall_clock

NAMES: dict[MeteringScheme, str] = {
    "passive": "Alone, passive",
    "alone": "Alone, active",
    "netted": "Netted afterwards",
    "dynamic": "Dynamic price",
}


def gains_by_month(months: list[str], gains: Mapping[MeteringScheme, list[float]]) -> Figure:
    bars = [
        Bar(x=months, y=some, name=NAMES[scheme], marker_color=colour)
        for (scheme, some), colour in zip(gains.items(), COLOURS[1:], strict=False)
    ]
    return plot(bars, "", "Gain in welfare", yaxis_tickformat=".1%", xaxis_type="category")


def gains_by_envelope(envelopes_kw: list[float], gains: Mapping[MeteringScheme, list[float]]) -> Figure:
    lines = [
        Scatter(x=envelopes_kw, y=some, name=NAMES[s], mode="lines+markers") for s, some in gains.items()
    ]
    return plot(lines, "Envelope, kW", "Gain in welfare", yaxis_tickformat=".1%")


def gains_by_member(gains: Mapping[str, float], money: str) -> Figure:
    return plot([Bar(x=list(gains), y=list(gains.values()))], "", money, xaxis_type="category")


def price_and_thresholds(day: NetMeteringDay, money: str) -> list[Figure]:
    def steps(names: Sequence[str], series: Sequence[object]) -> list[Scatter]:
        looks: tuple[dict[str, object], ...] = ({"dash": "dot"}, {"dash": "dot"}, {"width": 3})
        each = zip(names, series, looks, strict=True)
        return [
            Scatter(x=wall_clock(day.day), y=y, name=n, line={"shape": "hv", **look}) for n, y, look in each
        ]

    power = steps(
        ["Lower threshold", "Upper threshold", "Sun and wind"], [*day.thresholds_kw, day.renewable_kw]
    )
    prices = steps(["Import price", "Export price", "Community's price"], [*day.tariff, day.price])
    return [plot(power, "", "kW", hovermode="x"), plot(prices, "", f"{money} per kWh", hovermode="x")]
