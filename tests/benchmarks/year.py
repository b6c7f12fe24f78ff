"""A simulated year in one process: python -m tests.benchmarks.year [--days N] [--mechanism coupon sharing]

Three homes send a message for each meter and quarter-hour, and follow their set-points. The real intake,
ledger and lanes run on a clock that is set. So do the publisher and the copier, whose output is counted and
dropped, and the operator's overview, the last two every six hours.
Each market has a process of its own. It needs Linux.
"""

import argparse
import json
import logging
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import date, timedelta
from math import isnan
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from commonwatt.calendar import SLOT_HOURS, SLOT_MINUTES, SLOT_SECONDS, iso
from commonwatt.in_force import fixed
from commonwatt.operations.daemon import Daemon
from commonwatt.operations.records import Learned, MonthClosed
from commonwatt_adapters.broker.names import prefix
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.offline.community import load_config
from commonwatt_adapters.outputs.influx.copier import Copier
from commonwatt_adapters.outputs.mqtt.publisher import Publisher
from commonwatt_adapters.service.logs import configure_logs
from commonwatt_adapters.service.watchdog import Watchdog
from commonwatt_adapters.simulation.devices import SimulatedDevices
from commonwatt_adapters.simulation.street import Street
from commonwatt_adapters.sources.gateways.switchboard import Switchboard
from commonwatt_adapters.sources.mqtt.intake import Delivery, Intake
from commonwatt_adapters.views.board import Board
from commonwatt_adapters.views.overview import overview
from tests.builders import description

FIRST = date(2025, 1, 1)
# The daemon remembers up to ten weeks of days.
WARM_UP_MONTHS = 3

BATTERY = {"kind": "battery", "capacity_kwh": 8, "charge_kw": 3, "discharge_kw": 3}
PV = {"kind": "pv", "peak_kw": 5}
EVENING = {"price": 0.15, "periods": [{"from": "17:00", "to": "21:00", "price": 0.4}]}
MARKETS = {
    "coupon": {
        "mechanism": {"kind": "coupon", "grid": {"import_price": EVENING}},
        "supply": [{"id": "store", **BATTERY}],
        "members": [{"id": "ash", "assets": [PV]}, {"id": "birch", "assets": [PV]}, {"id": "cedar"}],
    },
    "sharing": {
        "mechanism": {"kind": "sharing"},
        "allocation": {"rule": "shapley"},
        "members": [{"id": "ash", "assets": [PV, BATTERY]}, {"id": "birch", "assets": [PV]}, {"id": "cedar"}],
    },
}


class Broker:
    """In place of the link. It keeps the last message on each topic."""

    connection = 0

    def __init__(self):
        self.online, self.retained, self.messages = threading.Event(), {}, 0
        self.online.set()

    def send(self, messages):
        for topic, payload in messages:
            self.retained[topic] = json.loads(json.dumps(payload))
            self.messages += 1
        return True


class Influx:
    name, lines = "nowhere", 0

    def write(self, lines):
        self.lines += len(lines)


class Year:
    def __init__(self, config, ledger, clock, watchdog):
        self.config, self.ledger, self.clock = config, ledger, clock
        self.daemon, self.board = (
            Daemon(fixed(config), ledger, clock, watch=watchdog),
            Board(fixed(config), ledger, clock),
        )
        self.intake = Intake(fixed(config), ledger, Switchboard(fixed(config), ledger, clock.now()))
        self.broker, self.influx = Broker(), Influx()
        self.publisher = Publisher(fixed(config), ledger, self.broker, clock)
        self.copier = Copier("elm", ledger, self.influx)
        self.street, self.devices, self.registers = Street(config), SimulatedDevices(config), np.zeros(2)

    def live(self, day):
        for slot in range(day.slots):
            start = day.instant(slot)
            if start == day.at(self.config.timetable.plan_at):
                self.forecast(self.config.calendar.after(day))
            self.tick(start)
            if slot == 0:
                prices = self.broker.retained.pop(f"prices/{day.date}")
                conditions = self.street.conditions(
                    day, np.array(prices["price"]) if "coupons" in prices else None
                )
            metered = self.devices.run(conditions, slot, self.street.obey(self.setpoints(start)))
            self.clock.instant = start + SLOT_SECONDS
            meters = {name: self.config.meters_of(name, day.date)[0] for name in metered}
            self.hear({f"meter/{meters[name]}": self.reading(name, start, m) for name, m in metered.items()})

    def tick(self, instant):
        self.clock.instant = instant + self.config.timetable.dispatch_after_seconds
        self.daemon.tick()
        self.publisher.catch_up()
        if instant % (6 * 3600) == 0:
            self.copier.catch_up()
            overview(self.board, None)
        assert not (self.daemon.failures or self.intake.rejected or self.copier.problem)

    def forecast(self, day):
        heading = {"start": iso(day.start), "minutes": SLOT_MINUTES}
        forecasts = self.street.forecasts_kw(day).items()
        self.hear({f"forecast/{name}": heading | {"values": kw.round(3).tolist()} for name, kw in forecasts})

    def setpoints(self, start):
        plants = {p.id: self.broker.retained[f"supply/{p.id}/setpoint"] for p in self.config.supply}
        homes = [self.broker.retained[f"member/{member.id}/setpoint"] for member in self.config.members]
        assert all(said["start"] == iso(start, self.config.calendar.zone) for said in homes)
        return plants | {name: order for said in homes for name, order in said["assets"].items()}

    def reading(self, name, start, metered):
        """One home's meter counts up, and the rest report intervals."""
        kwh = (SLOT_HOURS * np.array([metered.kw, -metered.kw]).clip(0)).round(4)
        if name == "birch":
            self.registers += kwh
            drawn, fed_in = self.registers.round(4)
            return {"time": iso(start + SLOT_SECONDS), "import_total_kwh": drawn, "export_total_kwh": fed_in}
        said = {"start": iso(start), "minutes": SLOT_MINUTES, "import_kwh": kwh[0], "export_kwh": kwh[1]}
        return said if isnan(metered.soc) else said | {"soc": round(metered.soc, 4)}

    def hear(self, said):
        topics, now = prefix(self.config), self.clock.now()
        self.intake.store([Delivery(topics + topic, json.dumps(said[topic]).encode(), now) for topic in said])


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def months(year, days):
    """For each whole month, the memory at its end and the CPU time of one of its days."""
    began = time.process_time()
    for day in days:
        year.live(day)
        if (day.date + timedelta(days=1)).day == 1:
            memory, seconds = resident_mb(), (time.process_time() - began) / day.date.day
            print(f"  {day.date:%Y-%m}: {memory:6.1f} MB, {seconds:.2f} s of CPU a day", flush=True)
            yield memory, seconds
            began = time.process_time()


def run(kind, count):
    configure_logs(logging.ERROR)
    with TemporaryDirectory() as name:
        folder, market = Path(name), MARKETS[kind]
        members = [member | {"joined": str(FIRST)} for member in market["members"]]
        (folder / "elm.yaml").write_text(json.dumps(description(**market | {"members": members})))
        config = load_config(folder / "elm.yaml")
        days = config.calendar.days(FIRST, FIRST + timedelta(days=count - 1))
        clock = SimulatedClock(config.calendar.after(days[0], -1).at(config.timetable.plan_at))
        with (
            SqlLedger(folder / "ledger.sqlite", clock, durable=False) as ledger,
            closing(Watchdog(folder, clock)) as watchdog,
        ):
            print(f"{kind}:", flush=True)
            year = Year(config, ledger, clock, watchdog)
            year.forecast(days[0])
            year.tick(clock.now())
            warm = list(months(year, days))[WARM_UP_MONTHS - 1 :]
            print(
                f"  {sum(day.slots for day in days):,} dispatches;"
                f" {len(ledger.find(MonthClosed))} months closed, {len(ledger.find(Learned))} learned from;"
                f" {year.intake.stored:,} messages in,"
                f" {year.broker.messages:,} out, {year.influx.lines:,} lines for InfluxDB"
            )
    if len(warm) > 1:
        memory, seconds = np.polyfit(range(len(warm)), warm, 1)[0]
        print(f"  each month from month {WARM_UP_MONTHS} on: {memory:+.2f} MB, {seconds:+.3f} s of CPU a day")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--mechanism", nargs="+", choices=list(MARKETS), default=list(MARKETS))
    options = parser.parse_args()
    for kind in options.mechanism:
        with ProcessPoolExecutor(1) as apart:
            apart.submit(run, kind, options.days).result()


if __name__ == "__main__":
    main()
