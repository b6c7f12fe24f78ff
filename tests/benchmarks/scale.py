"""Many simulated meters: python -m tests.benchmarks.scale [--meters N ...] [--parts month quarter-hour]

`month` closes a month that was never planned with `commonwatt settle --final`, in a process of its own. Every
third home has solar. `quarter-hour` plans a day from a week of history, and then times noon: each meter's
message is stored, the slot is dispatched, the running accounts are drawn up, and all is copied to InfluxDB.
"""

import argparse
import json
import logging
import os
import sqlite3
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from commonwatt.community.calendar import SLOT_SECONDS, iso
from commonwatt.forecasting.standard import daylight, household_kw
from commonwatt.metering.readings import readings
from commonwatt.operations.daemon import Daemon
from commonwatt_adapters.clocks import SetClock
from commonwatt_adapters.config import Influx, load_config
from commonwatt_adapters.influx.copier import Copier
from commonwatt_adapters.influx.server import InfluxServer
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.logs import configure_logs
from commonwatt_adapters.mqtt.intake import Delivery, Intake
from tests.builders import community, description
from tests.servers import COMMONWATT, InfluxDB

KINDS = "coupon", "sharing"
METERS_AT_ONCE = 2000


def configured(folder, meters, kind, joined=None):
    members = [{"id": f"m{n:06}"} | ({"joined": joined} if joined else {}) for n in range(meters)]
    (folder / "elm.yaml").write_text(json.dumps(description(mechanism={"kind": kind}, members=members)))
    return folder / "elm.yaml"


def net_mwh(day, first, count):
    """In whole Wh, as meters count."""
    random = np.random.default_rng([day.date.toordinal(), first])
    use = household_kw(day, 10) * random.lognormal(0, 0.5, (count, day.slots))
    sun = 4 * daylight(day) * random.uniform(0.2, 1) * (np.arange(first, first + count) % 3 == 0)[:, None]
    return 1000 * np.rint(250 * (use - sun)).astype(np.int64)


def fill(ledger, meters, days, until=None):
    for first in range(0, meters, METERS_AT_ONCE):
        count = min(METERS_AT_ONCE, meters - first)
        times = np.arange(days[0].start, until or days[-1].end, SLOT_SECONDS)
        net = np.hstack([net_mwh(day, first, count) for day in days])[:, : len(times)]
        rows = enumerate(net, start=first)
        new = {f"m{n:06}": readings(times, SLOT_SECONDS, mwh.clip(0), (-mwh).clip(0)) for n, mwh in rows}
        ledger.take_in(new, packed=True)


def fill_june(path, meters):
    with SqlLedger(path, SetClock(0), durable=False) as ledger:
        fill(ledger, meters, community().calendar.days(date(2025, 6, 1), date(2025, 6, 30)))
        return ledger.newest()


def month(folder, meters):
    path = folder / "var/ledger.sqlite"
    with ProcessPoolExecutor(1) as apart:  # A child's peak memory starts from its parent's.
        filled = apart.submit(fill_june, path, meters).result()
    print(f"{meters} meters: readings take {path.stat().st_size / meters / 1000:.1f} kB a meter and month")
    for kind in KINDS:
        before, began = path.stat().st_size, time.perf_counter()
        command = [
            *COMMONWATT,
            "settle",
            configured(folder, meters, kind),
            "--month",
            "2025-06",
            "--final",
            "--json",
        ]
        with (folder / "bills.json").open("w") as output:
            _, status, used = os.wait4(
                subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL).pid, 0
            )
        seconds, added = time.perf_counter() - began, (path.stat().st_size - before) / meters / 1000
        assert status == 0 and len(json.loads((folder / "bills.json").read_text())["members"]) == meters
        cpu, memory = used.ru_utime + used.ru_stime, used.ru_maxrss / 1000
        print(
            f"  month, {kind}: {seconds:.0f} s ({cpu:.0f} of CPU), {memory:.0f} MB; {added:.1f} kB a meter",
            flush=True,
        )
        with closing(sqlite3.connect(path)) as connection, connection:
            connection.execute("DELETE FROM entries WHERE id > ?", [filled])


@contextmanager
def timed(times, name):
    began = time.perf_counter(), time.process_time()
    yield
    times[name] = time.perf_counter() - began[0], time.process_time() - began[1]


def quarter_hour(folder, meters, kind):
    config = load_config(configured(folder, meters, kind, joined="2025-06-01"))
    day, times = config.calendar.day(date(2025, 6, 1)), {}
    noon = day.at(12 * 60)
    clock = SetClock(noon - SLOT_SECONDS + 5)
    with SqlLedger(folder / f"{kind}.sqlite", clock) as ledger, InfluxDB(folder) as influx:
        fill(ledger, meters, config.calendar.days(date(2025, 5, 25), day.date), until=noon - SLOT_SECONDS)
        day_ahead, intraday, _ = Daemon(config, ledger, clock).lanes
        with timed(times, "the day's plan"):
            day_ahead.tick()
        with timed(times, "the first dispatch"):
            intraday.tick()
        server = InfluxServer(Influx.model_validate({"url": influx.url, "database": kind}))
        influx.query(f"CREATE DATABASE {kind}")
        ledger.advance(f"influx {server.name}", ledger.newest())
        print(f"  {kind}: " + _said(times), flush=True)

        clock.instant, intake, times = noon + 5, Intake(config, ledger), {}
        heading = {"start": iso(noon - SLOT_SECONDS), "minutes": 15}
        kwh = net_mwh(day, 0, meters)[:, day.slot(noon) - 1] / 1e6
        payloads = (
            json.dumps(heading | {"import_kwh": max(v, 0), "export_kwh": max(-v, 0)}) for v in kwh.tolist()
        )
        batch = [Delivery(f"commonwatt/elm/meter/m{n:06}", p.encode(), noon) for n, p in enumerate(payloads)]
        with timed(times, "stored"):
            for first in range(0, meters, METERS_AT_ONCE):
                intake.store(batch[first : first + METERS_AT_ONCE])
        with timed(times, "dispatched, with accounts"):
            intraday.tick()
        with timed(times, "logged"):
            (copier := Copier("elm", ledger, server)).catch_up()
        assert not (day_ahead.failures or intraday.failures or intake.rejected or copier.backlog)
        times["in all"] = np.sum(list(times.values()), axis=0)
        print(f"  {kind}: " + _said(times), flush=True)


def _said(times):
    return ", ".join(f"{name} {wall:.1f} s ({cpu:.1f} of CPU)" for name, (wall, cpu) in times.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", nargs="+", type=int, default=[11_000, 110_000])
    parser.add_argument(
        "--parts", nargs="+", choices=["month", "quarter-hour"], default=["month", "quarter-hour"]
    )
    options = parser.parse_args()
    configure_logs(logging.ERROR)
    for meters in options.meters if "month" in options.parts else ():
        with TemporaryDirectory() as folder:
            month(Path(folder), meters)
    for meters in options.meters if "quarter-hour" in options.parts else ():
        print(f"{meters} meters:")
        for kind in KINDS:
            with TemporaryDirectory() as folder:
                quarter_hour(Path(folder), meters, kind)


if __name__ == "__main__":
    main()
