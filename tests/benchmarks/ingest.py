"""Time `commonwatt run` as it starts on a day's backlog: python -m tests.benchmarks.ingest [METERS [ROUNDS]]

Mosquitto holds the same backlog for the service and for a bare paho client that only counts. Each is timed
from the launch of its process until it has the last message, which for the service means stored. The service
has its default settings, and its ledger knows the meters from the quarter-hour before the backlog.
"""

import json
import os
import sqlite3
import subprocess
import sys
import time
from collections import deque
from contextlib import closing, contextmanager
from itertools import product
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS, iso, slot_start
from commonwatt_adapters.configuration.config import read_config
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from tests.builders import description
from tests.servers import Mosquitto, Service, eventually

BARE_CLIENT = Path(__file__).with_name("bare_client.py")
ORDERS = "in time order", "meter by meter"
POLL_SECONDS = 0.05


class Timing(NamedTuple):
    from_launch: float
    """Messages a second, counted from the launch of the process."""
    from_first: float
    """Messages a second, counted from the first message."""
    cpu_seconds: float

    def __str__(self):
        rates = f"{self.from_launch:,.0f}/s from its launch, {self.from_first:,.0f}/s from the first message"
        return f"{rates}, {self.cpu_seconds:.1f} s of CPU"


def message(number, start):
    """Return the topic and the payload of a reading. Every other meter sends registers."""
    slot = start // SLOT_SECONDS
    if number % 2:
        counts = {"import_total_kwh": round(number + slot % 10**5 * 0.137, 3), "export_total_kwh": 9.5}
        reading = {"time": iso(start + SLOT_SECONDS), **counts}
    else:
        kwh = (number * 7 + slot) % 997 / 1000
        reading = {"start": iso(start), "minutes": 15, "import_kwh": kwh, "export_kwh": 0}
    return f"commonwatt/elm/meter/m{number:06}", json.dumps(reading)


def publish(port, messages):
    client, sent = Client(CallbackAPIVersion.VERSION2), deque()
    client.max_inflight_messages_set(0)
    client.connect("127.0.0.1", port)
    client.loop_start()
    eventually(client.is_connected)
    for topic, payload in messages:
        sent.append(client.publish(topic, payload, qos=1))
        if len(sent) > 500:
            sent.popleft().wait_for_publish()
    sent[-1].wait_for_publish()
    client.disconnect()
    client.loop_stop()


@contextmanager
def launched(command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def cpu_seconds(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def time_bare_client(port, messages):
    began = time.perf_counter()
    with launched([sys.executable, BARE_CLIENT, port, messages], stdout=subprocess.PIPE) as client:
        assert int(client.stdout.readline()) == 1
        first = time.perf_counter()
        assert int(client.stdout.readline()) == messages
        done = time.perf_counter()
        return Timing(messages / (done - began), (messages - 1) / (done - first), cpu_seconds(client))


def time_service(service, messages):
    """Watch the ledger for the first commit, which may come before HTTP answers, and then `/healthz`."""
    path = read_config(service.config).ledger_path
    with closing(sqlite3.connect(path)) as ledger, service.log.open("ab") as log:

        def newest():
            return ledger.execute("SELECT max(id) FROM messages").fetchall()[0][0]

        before, began = newest(), time.perf_counter()
        with launched(service.command, stdout=log, stderr=log) as process:
            in_first_commit = eventually(lambda: newest() - before)
            first = time.perf_counter()
            while service.health()["messages_stored"] < messages:
                time.sleep(POLL_SECONDS)
            done = time.perf_counter()
            from_first = (messages - in_first_commit) / (done - first)
            return Timing(messages / (done - began), from_first, cpu_seconds(process))


def prepare(folder, broker, meters, order):
    """Leave a day's backlog at the broker for both clients, and return the service, which is stopped."""
    end = slot_start(time.time())
    starts, numbers = range(end - DAY_SECONDS, end, SLOT_SECONDS), range(meters)
    members = [{"id": f"m{number:06}"} for number in numbers]
    settings = description(members=members, mechanism={"kind": "sharing"}, data_dir="var")
    with Service(folder, settings, broker) as service:
        publish(broker.port, (message(number, starts[0] - SLOT_SECONDS) for number in numbers))
        eventually(lambda: service.health()["messages_stored"] == meters)
    with launched([sys.executable, BARE_CLIENT, broker.port, 0], stdout=subprocess.PIPE) as client:
        assert int(client.stdout.readline()) == 0
    pairs = product(numbers, starts)
    if order == "in time order":
        pairs = sorted(pairs, key=lambda pair: pair[1])
    publish(broker.port, (message(*pair) for pair in pairs))
    return service


def confirm(service, readings):
    config = read_config(service.config)
    with SqlLedger(config.ledger_path, SystemClock()) as ledger:
        stored = ledger.readings(sorted(config.meter_ids), 0, int(time.time()))
        assert sum(map(len, stored.values())) == readings and not ledger.count_rejected(0)


def main(meters=1000, rounds=3):
    messages, ratios = meters * DAY_SECONDS // SLOT_SECONDS, {order: [] for order in ORDERS}
    for _, order in product(range(rounds), ORDERS):
        with TemporaryDirectory() as name, Mosquitto(Path(name)) as broker:
            service = prepare(Path(name), broker, meters, order)
            bare, ours = time_bare_client(broker.port, messages), time_service(service, messages)
            confirm(service, messages + meters)
        ratios[order].append((ours.from_launch / bare.from_launch, ours.from_first / bare.from_first))
        print(f"{messages:,} messages {order}\n  bare client: {bare}\n  commonwatt:  {ours}", flush=True)
    for order, found in ratios.items():
        launch, first = map(median, zip(*found, strict=True))
        print(f"Median share of the bare rate, {order}: {launch:.2f} from launch, {first:.2f} from the first")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
