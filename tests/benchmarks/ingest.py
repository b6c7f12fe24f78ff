"""Storing a backlog, beside a client that only counts: python -m tests.benchmarks.ingest [METERS]"""

import json
import logging
import sys
import threading
import time
from collections import deque
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from commonwatt.calendar import SLOT_SECONDS, iso, slot_start
from commonwatt.in_force import fixed
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.service.link import Link
from commonwatt_adapters.service.logs import configure_logs
from commonwatt_adapters.sources.gateways.switchboard import Switchboard
from commonwatt_adapters.sources.mqtt.intake import Intake
from tests.builders import description
from tests.servers import Mosquitto, eventually

ROUNDS, MESSAGES, SETPOINTS = 3, 44_000, 110_000
ORDER = {"start": iso(0), "minutes": 15, "valid_until": iso(900), "assets": {}, "price": 0.3, "power_kw": 1.2}


def backlog(meters, first, slots):
    """Every other meter sends registers."""
    for start in range(first, first + slots * SLOT_SECONDS, SLOT_SECONDS):
        for n, meter in enumerate(meters):
            kwh = (n * 7 + start // SLOT_SECONDS) % 997 / 1000
            interval = {"start": iso(start), "minutes": 15, "import_kwh": kwh, "export_kwh": 0}
            registers = {
                "time": iso(start),
                "import_total_kwh": n + start // 900 / 8,
                "export_total_kwh": 9.5,
            }
            yield f"commonwatt/elm/meter/{meter}", json.dumps(registers if n % 2 else interval)


@contextmanager
def bare(port, name="", **callbacks):
    client = Client(CallbackAPIVersion.VERSION2, client_id=name, clean_session=not name)
    client.max_inflight_messages_set(0)
    for event, callback in callbacks.items():
        setattr(client, event, callback)
    client.connect("127.0.0.1", port)
    client.loop_start()
    yield client
    client.disconnect()
    client.loop_stop()


def publish(port, messages):
    with bare(port) as client:
        eventually(client.is_connected)
        sent = deque()
        for topic, payload in messages:
            sent.append(client.publish(topic, payload, qos=1))
            if len(sent) > 500:
                sent.popleft().wait_for_publish()
        sent[-1].wait_for_publish()


def timed(client, is_done, messages):
    """Messages a second, and microseconds of this process's CPU for each."""
    began, cpu = time.perf_counter(), time.process_time()
    with client:
        eventually(is_done, 600)
        return messages / (time.perf_counter() - began), (time.process_time() - cpu) / messages * 1e6


def count_only(port, messages):
    counted = 0

    def count(*_):
        nonlocal counted
        counted += 1

    return timed(bare(port, "bare", on_message=count), lambda: counted >= messages, messages)


def ingest(config, ledger, messages):
    intake = Intake(fixed(config), ledger, Switchboard(fixed(config), ledger, time.time()))
    return timed(Link(config, intake, SystemClock()), lambda: intake.stored >= messages, messages)


def main():
    configure_logs(logging.WARNING)
    meters = [f"m{n:06}" for n in range(int(sys.argv[1]) if sys.argv[1:] else 11_000)]
    slots = max(MESSAGES // len(meters), 1)
    messages, first = slots * len(meters), slot_start(time.time()) - ROUNDS * slots * SLOT_SECONDS
    with TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        settings = {"mechanism": {"kind": "sharing"}, "data_dir": folder, "mqtt": {"url": broker.url}}
        config = Config.model_validate(description(members=[{"id": m} for m in meters], **settings))
        with SqlLedger(config.ledger_path, SystemClock()) as ledger:
            subscribed = threading.Event()
            with bare(broker.port, "bare", on_subscribe=lambda *_: subscribed.set()) as client:
                client.subscribe("commonwatt/elm/meter/#", 1)
                assert subscribed.wait(30)
            with Link(config, Intake(fixed(config), ledger), SystemClock()) as link:
                assert link.online.wait(30)
            ratios = []
            for n in range(ROUNDS):
                publish(broker.port, backlog(meters, first + n * slots * SLOT_SECONDS, slots))
                theirs, ours = count_only(broker.port, messages), ingest(config, ledger, messages)
                ratios.append(ours[0] / theirs[0])
                said = (f"{rate:,.0f}/s, {cpu:.0f} µs of CPU each" for rate, cpu in (theirs, ours))
                print("{:,} messages: bare {}; stored {}; {:.2f}".format(messages, *said, ratios[-1]))
            with Link(config, Intake(fixed(config), ledger), SystemClock()) as link:
                assert link.online.wait(30)
                began, cpu = time.perf_counter(), time.process_time()
                assert link.send((f"member/m{n:06}/setpoint", ORDER) for n in range(SETPOINTS))
                took, cpu = time.perf_counter() - began, time.process_time() - cpu
                print(f"{SETPOINTS:,} set-points published in {took:.1f} s, with {cpu:.1f} s of CPU")
            stored = sum(map(len, ledger.readings(meters, first, int(time.time())).values()))
            assert stored == ROUNDS * messages and not ledger.count_rejected(0), stored
    print(f"median share of the bare rate: {median(ratios):.2f}")


if __name__ == "__main__":
    main()
