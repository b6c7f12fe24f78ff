"""A page's plot is plain data, which Plotly draws in the browser."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from commonwatt.calendar import Day
from commonwatt.operations.records import AccountsUpdated
from commonwatt_adapters.views.board import Board, PlanView

# Okabe and Ito's colours, which stay apart for the colour-blind.
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#7A8591"

GRID_NOTE = "Below zero, the community feeds in."

Trace = dict[str, Any]


@dataclass(frozen=True)
class Plot:
    title: str
    note: str
    unit: str
    times: list[str]
    traces: list[Trace]
    now: float | None = None
    """The present moment, in slots from the day's start."""


def line(name: str, values: Iterable[float | None], colour: str, dash: str = "solid") -> Trace:
    look = {"color": colour, "dash": dash, "shape": "hvh", "width": 2 if dash == "solid" else 1.5}
    return {"name": name, "y": _known(values), "mode": "lines", "line": look}


def bars(name: str, values: Iterable[float | None], colour: str) -> Trace:
    return {"name": name, "y": _known(values), "type": "bar", "marker": {"color": colour, "opacity": 0.55}}


def times_of(quarters: Sequence[int]) -> list[str]:
    """Return a label for each quarter-hour. The hour that autumn repeats is marked the second time."""
    again = np.maximum.accumulate([-1, *quarters])[:-1] >= quarters
    return [
        f"{q // 4:02}:{q % 4 * 15:02}{' again' * twice}"
        for q, twice in zip(quarters, again.tolist(), strict=True)
    ]


def day_plot(board: Board, day: Day, title: str, note: str, unit: str, traces: list[Trace]) -> Plot:
    now = (board.clock.now() - day.start) / (day.end - day.start) * day.slots
    shown = [trace for trace in traces if any(value is not None for value in trace["y"])]
    return Plot(
        title, note, unit, times_of(day.quarters.tolist()), shown, now if 0 <= now < day.slots else None
    )


def of_today(board: Board) -> list[Plot]:
    """Return today's plots. Without a plan, there is only what has been metered."""
    day = board.today
    if plan := board.plan(day):
        return list(of_the_day(board, plan))
    accounts = board.latest(AccountsUpdated, day.start, day.end)
    metered = bars("Metered", accounts.metered.get("grid_kw", ()) if accounts else (), BLUE)
    plot = day_plot(board, day, "Power from the grid", GRID_NOTE, "kW", [metered])
    return [plot] if plot.traces else []


def of_the_day(board: Board, plan: PlanView) -> Iterator[Plot]:
    """Yield the plots of a planned day, as far as its market has their series."""
    day, announced, code = plan.day, plan.announcement, board.config.currency.code
    accounts, slots = board.latest(AccountsUpdated, day.start, day.end), board.slots(day)
    metered, by_slot = accounts.metered if accounts else {}, {day.slot(slot.start): slot for slot in slots}

    def planned(values: Iterable[float], colour: str) -> Trace:
        """Draw the plan, in grey once there are set-points to compare it with."""
        return line("Planned", values, GREY, "dot") if slots else line("Planned", values, colour)

    def dispatched(name: str) -> list[float | None]:
        return [by_slot[n].figures.get(name) if n in by_slot else None for n in range(day.slots)]

    grid = [
        bars("Metered", metered.get("grid_kw", ()), BLUE),
        planned(announced.series["grid_kw"], BLUE),
    ]
    grid += [line("Set-points", dispatched("grid_kw"), BLUE)]
    note = GRID_NOTE
    if "directrix_kw" in announced.series:
        grid += [line("Asked for", announced.series["directrix_kw"], ORANGE)]
        note += " The closer it keeps to the shape asked for, the more it earns."
    yield day_plot(board, day, "Power from the grid", note, "kW", grid)

    prices, note = [line("Price", announced.price, BLUE)], "What one more kWh costs a member."
    if announced.indicative:
        binding = [by_slot[n].price if n in by_slot else None for n in range(day.slots)]
        prices = [line("Forecast", announced.price, GREY, "dot"), line("Binding", binding, BLUE)]
    if announced.sell_price is not None:
        prices = [line("Buying", announced.price, BLUE), line("Selling", announced.sell_price, ORANGE)]
        note = "What the dispatcher charges and pays."
    if "retail_price" in announced.series:
        prices += [line("Without coupons", announced.series["retail_price"], GREY, "dot")]
    yield day_plot(board, day, "Price", note, f"{code} per kWh", prices)

    if announced.coupons is not None:
        note = "Earned on each kWh drawn, or lost where below zero."
        yield day_plot(
            board, day, "Coupons", note, "points per kWh", [bars("Points", announced.coupons, GREEN)]
        )
    batteries = [store.id for store in board.config.stores if store.is_buffer]
    if stores := [announced.power_kw[name] for name in batteries if name in announced.power_kw]:
        power = [
            bars("Metered", metered.get("battery_kw", ()), GREEN),
            planned(sum(stores, np.zeros(day.slots)), GREEN),
        ]
        yield day_plot(board, day, "Batteries", "Above zero, they charge.", "kW", power)
    if any(kwh is not None for kwh in metered.get("stored_kwh", ())):
        stored = [line("Stored", metered["stored_kwh"], GREEN)]
        yield day_plot(
            board, day, "Energy in the batteries", "Of those that report their charge.", "kWh", stored
        )
    if announced.series["curtailed_kw"].max() > 1e-3 or any(
        (kw or 0) > 1e-3 for kw in dispatched("curtailed_kw")
    ):
        unused = [
            planned(announced.series["curtailed_kw"], PINK),
            line("Set-points", dispatched("curtailed_kw"), PINK),
        ]
        yield day_plot(board, day, "Sun and wind left unused", "What has to be turned down.", "kW", unused)


def _known(values: Iterable[float | None]) -> list[float | None]:
    return [None if value is None or math.isnan(value) else round(float(value), 6) for value in values]
