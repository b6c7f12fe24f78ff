"""One gateway floods the service: python -m tests.benchmarks.flood [--slots N] [--floods tiny ...] [--rate N]

The real service runs on Mosquitto, in a process of its own, with a tick of 0.1 s and a clock that is moved on
by a quarter-hour every few seconds. Each time the other meters send their readings. It prints how long the
set-point took from the moment it was due, and how long those readings took to be in the ledger. Each flood
has a new broker and ledger, and comes from a third process as fast as Mosquitto takes it, up to 1 Gbit/s.
"""

import argparse
import json
import logging
import multiprocessing
import socket
import struct
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from commonwatt.calendar import SLOT_SECONDS, iso
from commonwatt.inputs.payloads import MOST_VALUES
from commonwatt_adapters.host.clocks import SystemClock
from commonwatt_adapters.host.sockets import free_port
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.offline.community import load_config
from commonwatt_adapters.service import running as service
from commonwatt_adapters.service.logs import configure_logs
from tests.builders import description
from tests.servers import Gateway, Mosquitto, eventually

NOON = 1_749_031_200
BATTERY = {"kind": "battery", "capacity_kwh": 8, "charge_kw": 3, "discharge_kw": 3}
OTHERS = [f"m{n}" for n in range(20)]
MEMBERS = [{"id": "flood"}, {"id": OTHERS[0], "assets": [BATTERY]}, *({"id": name} for name in OTHERS[1:])]
PAUSE_SECONDS, PATIENCE_SECONDS = 2, 30
LINE_BYTES_PER_SECOND = 125e6

processes = multiprocessing.get_context("spawn")


def reading(start):
    return {"start": iso(start), "minutes": 15, "import_kwh": 0.25}


def long_list():
    return json.dumps(
        [reading(NOON - SLOT_SECONDS * n) for n in range(1, MOST_VALUES // 4 - 50_000)]
    ).encode()


FLOODS = {
    "none": lambda: [],
    "tiny": lambda: [json.dumps(reading(NOON - SLOT_SECONDS * (1 + n % 40))).encode() for n in range(1000)],
    "largest": lambda: [long_list()],
    "garbage": lambda: (
        [b"\xff\x00", b"{import: 1", b"[" * 50, b'{"start": 7, "minutes": []}', b"[1,2,3]"] * 200
    ),
}


class SharedClock(SystemClock):
    def __init__(self):
        self.ahead = processes.RawValue("d", 0)

    def now(self):
        return time.time() + self.ahead.value

    def set(self, instant):
        self.ahead.value = instant - time.time()


def serve(config, clock):
    configure_logs(logging.ERROR)
    service.TICK_SECONDS = 0.1
    service.run_until(threading.Event(), config, clock)


def packet(kind, body):
    length, left = b"", len(body)
    while left >= 128:
        length, left = length + bytes([left % 128 + 128]), left // 128
    return bytes([kind]) + length + bytes([left]) + body


def flood(port, kind, rate, sent):
    """Packets that are made once, at QoS 0, since a client library would be slower than the service."""
    topic, payloads = b"commonwatt/elm/meter/flood", FLOODS[kind]()
    burst = b"".join(packet(0x30, struct.pack("!H", len(topic)) + topic + payload) for payload in payloads)
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(packet(0x10, b"\x00\x04MQTT\x04\x02\x00\x00\x00\x05flood"))
        began = time.monotonic()
        while payloads:
            connection.sendall(burst)
            sent.value += len(payloads)
            seconds = sent.value * max(1 / rate, len(burst) / len(payloads) / LINE_BYTES_PER_SECOND)
            time.sleep(max(began + seconds - time.monotonic(), 0))


@contextmanager
def running(target, *given):
    process = processes.Process(target=target, args=given)
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def delays(start, clock, gateway, ledger):
    """Of the set-point and of the readings. Infinite if they had not come when patience ran out."""

    def is_dispatched():
        return gateway.heard.get("member/m0/setpoint", {}).get("start") == iso(start)

    def are_stored():
        return len(ledger.heard_since(OTHERS, start)) == len(OTHERS)

    clock.set(start)
    began, took = time.monotonic(), {}
    for meter in OTHERS:
        gateway.send(f"meter/{meter}", reading(start - SLOT_SECONDS))
    while len(took) < 2 and time.monotonic() < began + PATIENCE_SECONDS:
        took |= {
            has: time.monotonic() - began for has in (is_dispatched, are_stored) if has not in took and has()
        }
        time.sleep(0.02)
    return took.get(is_dispatched, float("inf")), took.get(are_stored, float("inf"))


def peak_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1000


def measure(kind, slots, rate):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        broker, clock = stack.enter_context(Mosquitto(folder)), SharedClock()
        settings = description(
            community={"id": "elm", "timezone": "UTC", "currency": "EUR"},
            mechanism={"kind": "sharing"},
            members=MEMBERS,
            timetable={"dispatch_after_seconds": 0},
            mqtt={"url": broker.url},
            http={"port": free_port()},
        )
        (config := folder / "elm.yaml").write_text(json.dumps(settings))
        clock.set(NOON)
        gateway = stack.enter_context(Gateway(broker.url, "member/m0/setpoint"))
        daemon = stack.enter_context(running(serve, config, clock))
        eventually(lambda: gateway.heard)
        ledger = stack.enter_context(SqlLedger(load_config(config).ledger_path, clock))
        stack.callback(broker.kill)  # It would first write its queue to the disk.
        stack.enter_context(running(flood, broker.port, kind, rate, sent := processes.RawValue("q", 0)))
        eventually(lambda: sent.value or kind == "none")
        began, found = time.monotonic(), []
        for slot in range(1, slots + 1):
            time.sleep(PAUSE_SECONDS)
            found.append(delays(NOON + slot * SLOT_SECONDS, clock, gateway, ledger))
        each_second = sent.value / (time.monotonic() - began)
        stored = ledger.readings(OTHERS, NOON, NOON + slots * SLOT_SECONDS).values()
        missing = slots * len(OTHERS) - sum(map(len, stored))
        memory = f"service {peak_mb(daemon.pid):.0f} MB, Mosquitto {peak_mb(broker.process.pid):.0f} MB"
        print(f"{kind}: {each_second:,.0f} messages a second; {missing} other readings missing; {memory}")
        for what, seconds in zip(("set-point", "other readings"), zip(*found, strict=True), strict=True):
            print(f"  {what:15}" + "".join(f"{each:6.2f}" for each in seconds), "s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=8)
    parser.add_argument("--floods", nargs="+", choices=list(FLOODS), default=list(FLOODS))
    parser.add_argument("--rate", type=float, default=float("inf"), help="at most so many messages a second")
    options = parser.parse_args()
    for kind in options.floods:
        measure(kind, options.slots, options.rate)


if __name__ == "__main__":
    main()
