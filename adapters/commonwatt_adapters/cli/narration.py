"""The demo's records are explained as they are stored, for someone who has not read the papers."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np

from commonwatt.assets.equipment import Caption, Equipment
from commonwatt.calendar import Day
from commonwatt.markets.market import Order
from commonwatt.operations.records import (
    AccountsUpdated,
    Dispatched,
    Learned,
    MonthClosed,
    PlanPublished,
    Record,
)
from commonwatt.schema import Floats
from commonwatt.words import count, figure
from commonwatt_adapters.cli.bills import print_bills
from commonwatt_adapters.cli.screen import heading, print_table, say
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.service.running import Service
from commonwatt_adapters.simulation.street import HIDDEN_ELASTICITY

NARRATED = PlanPublished, Dispatched, AccountsUpdated, MonthClosed, Learned
COLUMN_WIDTH = 9


class Narrator:
    def __init__(self, config: Config, service: Service, days: Sequence[Day]) -> None:
        self._config, self._service, self._days = config, service, days
        self._assets = [asset for member in config.members for asset in member.assets]
        self._cursor, self._needs_header, self._has_explained_columns = 0, True, False
        self._dispatched: Dispatched | None = None

    def introduce(self) -> None:
        config, kinds = self._config, _by_caption([*self._assets, *self._config.supply])
        heading(f"A simulated community in the {config.mechanism.kind} market")
        say(" ".join((type(config.mechanism).__doc__ or "").split()))
        owned = ", ".join(count(len(names), each.noun, each.plural) for each, names in kinds.items())
        say(f"It has {count(len(config.members), 'home')}, with {owned}. Money is in {config.currency.code}.")
        say(f"Their gateways speak MQTT to a real broker on port {config.mqtt.port}.")

    def print_new_records(self) -> None:
        entries = self._service.ledger.since(self._cursor, NARRATED, 1000)
        self._cursor = entries[-1].id if entries else self._cursor
        # A month is closed after the next one's first dispatch, but is printed before it.
        for record in sorted((entry.record for entry in entries), key=_is_slot_record):
            if isinstance(record, PlanPublished):
                self._print_plan(record)
            elif isinstance(record, MonthClosed):
                self._start_section(f"The month {record.statement.month} is closed. These bills are final")
                print_bills(record.statement, self._config)
            elif isinstance(record, Learned):
                self._print_demand_curve(record)
            elif isinstance(record, Dispatched):
                self._dispatched = record
            elif isinstance(record, AccountsUpdated):
                self._print_slot(record)

    def conclude(self) -> None:
        intake = self._service.intake
        heading("Done")
        say(f"{count(intake.stored, 'message')} stored, {intake.rejected} rejected. For your own community:")
        print(f"  commonwatt init --mechanism {self._config.mechanism.kind}", flush=True)

    def _print_plan(self, plan: PlanPublished) -> None:
        offer, day = plan.announcement, self._config.calendar.day(plan.day)
        self._start_section(f"The plan for {plan.day:%A %d %B} is published ({plan.outcome.status})")
        rows = {"Price per kWh": (offer.price, 3), "Points per kWh": (offer.coupons, 1)}
        rows["Sell price"] = offer.sell_price, 3
        rows["From grid, kW"] = offer.series["grid_kw"], 1
        rows["Asked for, kW"] = offer.series.get("directrix_kw"), 1
        hourly = {
            name: (_hourly_means(day, v), digits) for name, (v, digits) in rows.items() if v is not None
        }
        table = []
        for hours in (range(12), range(12, 24)):
            table.append(["Hour", *(f"{hour:02}:00" for hour in hours)])
            table += [[name, *(figure(v[h], digits) for h in hours)] for name, (v, digits) in hourly.items()]
        print_table(table)
        price = hourly["Price per kWh"][0]
        if np.nanmax(price) - np.nanmin(price) > 0.001:
            say(f"It is cheapest at {np.nanargmin(price):02}:00, and dearest at {np.nanargmax(price):02}:00.")
        if offer.indicative:
            say("These prices are a forecast. The binding one comes just before each quarter-hour.")
        if offer.sell_price is not None:
            say("Each group buys from the dispatcher at the price, and sells to it at the sell price.")
        if offer.coupons is not None:
            say("Points are earned on each kWh drawn, or lost if negative; the price has them taken off.")
        if "declared_kwh" in offer.figures:
            say(
                f"The community declares {offer.figures['declared_kwh']:.0f} kWh. The closer it draws them "
                f"to the shape asked for, the more it earns. The match is {offer.figures['similarity']:.0%}."
            )
        if "elasticity" in offer.figures:
            say(f"The plan assumes that {_describe_elasticity(offer.figures['elasticity'])}.")
        for sentence in (*plan.outcome.shortfalls[:3], *plan.outcome.notes):
            say(str(sentence))

    def _print_demand_curve(self, learned: Learned) -> None:
        found = float(np.mean([curve["elasticity"] for curve in learned.lesson.curves.values()]))
        self._start_section("The demand curve is learned from the month's meters")
        say(f"It now looks as if {_describe_elasticity(found)}. The next plan uses that.")
        hidden = _describe_elasticity(HIDDEN_ELASTICITY)
        say(f"The simulation's secret, which the service is never told: {hidden}.")

    def _print_slot(self, accounts: AccountsUpdated) -> None:
        calendar, statement = self._config.calendar, accounts.statement
        day = calendar.day_at(accounts.start)
        if accounts.start == day.start > self._days[0].start and day.date.day > 1:
            self._start_section(
                f"Running bills for {statement.month}, up to {calendar.after(day, -1).date:%d %B}"
            )
            print_bills(statement, self._config)
        if self._dispatched and accounts.start < self._days[-1].end:
            cells = self._cells(self._dispatched) | {"Bills": self._config.currency.text(statement.billed)}
            if self._needs_header or accounts.start == day.start:
                self._print_header(day, list(cells))
            outcome, clock = (
                self._dispatched.dispatch.outcome,
                datetime.fromtimestamp(accounts.start, day.zone),
            )
            shortfall_note = "".join(f"  ({shortfall})" for shortfall in outcome.shortfalls[:1])
            row = "".join(cell.rjust(COLUMN_WIDTH) for cell in cells.values())
            print(f"{clock:%H:%M}{row}{shortfall_note}", flush=True)

    def _cells(self, slot: Dispatched) -> dict[str, str]:
        dispatch, cells = slot.dispatch, {"Price": figure(slot.price, 3)}
        if slot.coupon is not None:
            cells["Points"] = figure(slot.coupon, 1)
            cells["Homes"] = figure(sum(dispatch.net_kw.values()), 1)
        if households := [dispatch.orders[m.id] for m in self._config.members if m.id in dispatch.orders]:
            cells["Homes"] = figure(sum(order.power_kw for order in households), 1)
        steered = [*self._config.supply, *(self._assets if slot.coupon is None else ())]
        for caption, names in _by_caption(steered).items():
            orders = (dispatch.orders[name] for name in names if name in dispatch.orders)
            cells[caption.heading] = figure(sum(_shown_kw(caption, order) for order in orders), 1)
        figures = dispatch.figures
        return cells | {"Unused": figure(figures["curtailed_kw"], 1), "Grid": figure(figures["grid_kw"], 1)}

    def _print_header(self, day: Day, columns: list[str]) -> None:
        heading(f"{day.date:%A %d %B}: set-points go out every quarter-hour, from the newest readings")
        if not self._has_explained_columns:
            say(
                "Power is in kW. Generators show what they make, and all else what it draws: below zero, it "
                "gives power back. Unused is sun or wind that has to be turned down. Bills is what all "
                "members owe for the month so far."
            )
        print("Time " + "".join(column.rjust(COLUMN_WIDTH) for column in columns))
        self._needs_header, self._has_explained_columns = False, True

    def _start_section(self, title: str) -> None:
        heading(title)
        self._needs_header = True


def _by_caption(equipment: Iterable[Equipment]) -> dict[Caption, list[str]]:
    """Return the ids of each kind: first what produces, then what stores, and last what only draws."""
    found: dict[Caption, list[str]] = {}
    for each in sorted(equipment, key=lambda e: (e.is_demand, e.has_charge, not e.is_weather_driven, e.kind)):
        found.setdefault(each.caption, []).append(each.id)
    return found


def _shown_kw(caption: Caption, order: Order) -> float:
    kw = order.power_kw
    return {"output": -kw, "power": kw, "shift": kw - order.idle_kw}[caption.shows]


def _is_slot_record(record: Record) -> bool:
    return isinstance(record, Dispatched | AccountsUpdated)


def _hourly_means(day: Day, values: Floats) -> Floats:
    hours = day.quarters // 4
    with np.errstate(invalid="ignore"):  # The hour that a spring day lacks.
        return np.bincount(hours, values, 24) / np.bincount(hours, minlength=24)


def _describe_elasticity(elasticity: float) -> str:
    return f"a price 10 % lower raises demand by {-10 * elasticity:.1f} % (elasticity {elasticity:.2f})"
