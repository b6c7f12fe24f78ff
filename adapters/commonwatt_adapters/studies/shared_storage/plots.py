"""This module draws the plots of the shared storage study."""

from collections.abc import Mapping

from plotly.graph_objects import Bar, Figure, Scatter

from commonwatt.money import Currency
from commonwatt.optimisation.pricing.case import Method
from commonwatt.schema import Floats
from commonwatt_adapters.studies.report import plot, wall_clock
from commonwatt_adapters.studies.shared_storage.computation import SharedStorageDay

SCENARIOS = {"no_storage": "No storage", "storage_alone": "Storage, alone", "alliance": "Alliance"}
METHODS: dict[Method, str] = {
    "together": "Together",
    "milp": "KKT and big-M",
    "swarm": "PSO with harmony search",
}


def power_and_prices(day: SharedStorageDay, money: Currency) -> list[Figure]:
    plan, case = day.plan, day.case
    grid_kw = day.without_storage.grid_kw, day.with_storage.grid_kw, plan.grid_kw
    prices = {
        "Buy price": plan.buy_price,
        "Sell price": plan.sell_price,
        "Grid's import price": case.whole(case.import_price),
        "Grid's export price": case.whole(case.export_price),
    }
    return [
        _lines(day, dict(zip(SCENARIOS.values(), grid_kw, strict=True)), "kW from the grid"),
        _lines(day, prices, f"{money.code} per kWh"),
    ]


def profits(days: Mapping[str, SharedStorageDay], money: Currency) -> Figure:
    bars = [
        Bar(x=list(days), y=[round(day.solvers[method].plan.profit, 4) for day in days.values()], name=name)
        for method, name in METHODS.items()
    ]
    return plot(bars, "", f"Profit, {money.code}")


def _lines(day: SharedStorageDay, series: Mapping[str, Floats], unit: str) -> Figure:
    """Draw each line thinner than the last, so that lines which agree can all be seen."""
    traces = [
        Scatter(x=wall_clock(day.day), y=values.round(4), name=name, line={"shape": "hv", "width": width})
        for (name, values), width in zip(series.items(), (3.5, 2.5, 1.5, 1), strict=False)
    ]
    return plot(traces, "", unit, hovermode="x unified", height=320)
