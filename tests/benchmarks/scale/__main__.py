"""Many simulated meters: python -m tests.benchmarks.scale [--meters N ...] [--mechanism M ...]

A day is planned from a month of history. The whole service then takes a quarter-hour from Mosquitto to
InfluxDB. Last, `commonwatt settle --final` closes that month, with every day planned and none settled yet.
Memory is the peak of the sum over the process and its workers.
"""

import argparse
import json
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import NamedTuple

import psutil

from commonwatt.calendar import SLOT_SECONDS
from commonwatt_adapters.host.sockets import free_port
from tests.benchmarks.scale import town
from tests.builders import description
from tests.servers import COMMONWATT, InfluxDB, Mosquitto

PART = [sys.executable, "-m", "tests.benchmarks.scale.parts"]
TABLES = "entries", "readings", "messages"
# How many records of each kind a month has.
MONTHLY = {"plan": 30, "forecasts": 30, "dispatch": 2880, "accounts": 2880, "day": 30, "statement": 1}


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.0f} s, {self.cpu_seconds:.0f} s of CPU, {self.megabytes:.0f} MB"


def measured(*command):
    """What it cost, and what it printed."""
    began, peak, cpu = time.perf_counter(), 0, {}
    with TemporaryFile() as output:
        process = psutil.Popen(command, stdout=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
                cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
            time.sleep(0.25)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        return Cost(time.perf_counter() - began, sum(cpu.values()), peak / 1e6), output.read()


def sql(ledger, statement, *values):
    with closing(sqlite3.connect(ledger)) as connection, connection:
        return connection.execute(statement, values).fetchall()


def filled(folder, meters):
    """The ledger as it was filled, whatever an earlier run has added."""
    ledger, marks = folder / "ledger.sqlite", folder / "filled.json"
    if not marks.exists():
        size = town.fill(ledger, meters, folder / "messages.json")
        ends = {table: sql(ledger, f"SELECT max(id) FROM {table}")[0][0] or 0 for table in TABLES}
        marks.write_text(json.dumps(ends | {"bytes": size}))
    ends = json.loads(marks.read_text())
    for table in TABLES:
        sql(ledger, f"DELETE FROM {table} WHERE id > ?", ends[table])
    return ledger, ends


def configured(folder, meters, kind, **more):
    members = [{"id": town.name(number)} for number in range(meters)]
    settings = description(mechanism={"kind": kind}, members=members, data_dir=".", **more)
    (folder / "elm.yaml").write_text(json.dumps(settings))
    return folder / "elm.yaml"


def quarter_hour(folder, meters, kind):
    with (
        TemporaryDirectory() as servers,
        Mosquitto(Path(servers)) as broker,
        InfluxDB(Path(servers)) as influx,
    ):
        influx.query("CREATE DATABASE commonwatt")
        addresses = {
            "mqtt": {"url": broker.url},
            "influx": {"url": influx.url},
            "http": {"port": free_port()},
        }
        cost, printed = measured(*PART, "quarter_hour", configured(folder, meters, kind, **addresses))
        for field, measurement, instant in (
            ("import_kwh", "readings", town.NOON - SLOT_SECONDS),
            ("power_kw", "setpoints", town.NOON),
            ("total", "accounts", town.NOON),
        ):
            (found,) = influx.query(f"SELECT count({field}) FROM {measurement} WHERE time = {instant}s")
            assert found["count"] == meters, (measurement, found)
    times = json.loads(printed)
    print(f"  from a start to the end of its first quarter-hour: {times.pop('restart'):.0f} s")
    steps = ", ".join(f"{name.replace('_', ' ')} {seconds:.1f} s" for name, seconds in times.items())
    print(f"  a quarter-hour: {steps}; {cost.megabytes:.0f} MB")
    return max(times.values())


def midnight(folder, meters, kind):
    """On a copy, since it changes the readings' rows."""
    with TemporaryDirectory(dir=folder) as copy:
        shutil.copy(folder / "ledger.sqlite", copy)
        cost, printed = measured(*PART, "midnight", configured(Path(copy), meters, kind))
        ((scores,),) = sql(
            Path(copy) / "ledger.sqlite", "SELECT length(body) FROM entries WHERE kind = 'scores'"
        )
    steps = ", ".join(f"{name} {seconds:.0f} s" for name, seconds in json.loads(printed).items())
    print(f"  after midnight: {steps}; {cost.megabytes:.0f} MB")
    return scores


def run(folder, meters, kind):
    (ledger, ends), config = filled(folder, meters), configured(folder, meters, kind)
    print(f"{meters:,} meters, {kind}\n  a day's plan: {measured(*PART, 'plan', config)[0]}")
    seconds, scores = quarter_hour(folder, meters, kind), midnight(folder, meters, kind)
    measured(*PART, "plan_june", config := configured(folder, meters, kind))
    month, bills = measured(*COMMONWATT, "settle", config, "--month", "2025-06", "--final", "--json")
    assert len(json.loads(bills)["members"]) == meters
    print(f"  a month: {month}")
    if kind == "coupon":
        print(f"  learning from it: {measured(*PART, 'learn', config)[0]}")
    sizes = "SELECT kind, avg(length(body)), sum(length(body)) FROM entries WHERE id > ? GROUP BY kind"
    found = {kind: (mean, total) for kind, mean, total in sql(ledger, sizes, ends["entries"])}
    size = {"readings": ends["bytes"], "their announcements": 2880 * found["readings"][1]}
    size |= {kind: count * found[kind][0] for kind, count in MONTHLY.items()} | {"scores": 30 * scores}
    parts = ", ".join(f"{name} {value / meters / 1000:.1f}" for name, value in size.items())
    print(f"  kB a meter and month: {sum(size.values()) / meters / 1000:.0f} ({parts})")
    return {
        "a quarter-hour": seconds,
        "a month": month.seconds,
        "its CPU": month.cpu_seconds,
        "its memory": month.megabytes,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", nargs="+", type=int, default=[11_000, 110_000])
    parser.add_argument(
        "--mechanism", nargs="+", choices=["coupon", "sharing"], default=["coupon", "sharing"]
    )
    parser.add_argument("--keep", type=Path, help="a folder for the filled ledgers, to use them again")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with TemporaryDirectory() as scratch:
        for kind in options.mechanism:
            costs = [run((options.keep or Path(scratch)) / str(n), n, kind) for n in options.meters]
            if len(costs) > 1:
                ratios = ", ".join(f"{name} {costs[-1][name] / costs[0][name]:.1f}" for name in costs[0])
                print(f"{kind}, {options.meters[-1]:,} meters over {options.meters[0]:,}: {ratios}")


if __name__ == "__main__":
    main()
