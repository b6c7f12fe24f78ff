"""What is timed, each in a process of its own: python -m tests.benchmarks.scale.parts PART CONFIG"""

import json
import logging
import socket
import sys
import threading
import time
from datetime import timedelta
from pathlib import Path

from commonwatt.calendar import DAY_SECONDS, SLOT_SECONDS, Month
from commonwatt.operations.archive import Archive
from commonwatt.operations.bookkeeping import READER as BOOKKEEPING
from commonwatt.operations.bookkeeping import Bookkeeping
from commonwatt.operations.day_ahead import DayAhead
from commonwatt.operations.learning import learn_from
from commonwatt.operations.ports import unwatched
from commonwatt.operations.records import AccountsUpdated, Dispatched, Learned, PlanPublished
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.offline.community import load_config
from commonwatt_adapters.outputs.influx.server import InfluxServer
from commonwatt_adapters.outputs.mqtt.publisher import READER as PUBLISHER
from commonwatt_adapters.service.logs import configure_logs
from commonwatt_adapters.service.running import connected, ticking
from commonwatt_adapters.workers import workers
from tests.benchmarks.scale.town import JUNE, NOON, TODAY


def plan(config):
    clock = SimulatedClock(JUNE[-1].at(config.timetable.plan_at))
    with SqlLedger(config.ledger_path, clock) as ledger, workers(config.workers) as executor:
        DayAhead(config, ledger, clock, executor).publish(config.mechanism, TODAY)
        assert ledger.latest(PlanPublished).record.outcome.status != "degraded"


def plan_june(config):
    """With the one plan that there is, since thirty would take hours."""
    with SqlLedger(config.ledger_path, SimulatedClock(0), durable=False) as ledger:
        plan = ledger.latest(PlanPublished).record
        for day in JUNE:
            ledger.append(plan.model_copy(update={"start": day.start, "end": day.end, "day": day.date}))


def midnight(config):
    """What follows a day: it is settled and scored, and its rows are packed. Here half a day has readings."""
    clock, times = SimulatedClock(TODAY.end + SLOT_SECONDS), {}
    with SqlLedger(config.ledger_path, clock) as ledger, workers(config.workers) as executor:
        lane, tomorrow = (
            Bookkeeping(config, ledger, clock, executor, unwatched),
            TODAY.date + timedelta(days=1),
        )
        for job, *arguments in (
            (lane.tidy, tomorrow, clock.now() + DAY_SECONDS),
            (lane.settle, TODAY.date, clock.now()),
            (lane.score, TODAY.date),
        ):
            began = time.perf_counter()
            job(*arguments)
            times[job.__name__] = time.perf_counter() - began
    print(json.dumps(times))


def learn(config):
    with (
        SqlLedger(config.ledger_path, SimulatedClock(TODAY.end)) as ledger,
        workers(config.workers) as executor,
    ):
        learn_from(Archive(config, ledger, executor), Month.of(JUNE[0].date))
        assert ledger.latest(Learned)


def quarter_hour(config):
    """The whole service, started at 11:45. At noon all meters send, and once they are in it dispatches."""
    clock, times = SimulatedClock(NOON - SLOT_SECONDS + config.timetable.dispatch_after_seconds), {}
    influx, payloads = f"influx {InfluxServer(config.influx).name}", config.data_dir / "messages.json"
    packets = _packets(json.loads(payloads.read_text()))
    with SqlLedger(config.ledger_path, clock) as ledger:
        for reader in (influx, PUBLISHER, BOOKKEEPING):
            ledger.advance(reader, ledger.newest())

    def note(**steps):
        while waiting := {name: is_done for name, is_done in steps.items() if name not in times}:
            assert not service.daemon.failures and time.perf_counter() < began + 900, service.health()
            times.update({name: time.perf_counter() - began for name in waiting if waiting[name]()})
            time.sleep(0.1)

    def has_passed(reader, kind, start):
        return lambda: 0 < ledger.latest_id(kind, start, start + 1) <= ledger.cursor(reader)

    began = time.perf_counter()
    with connected(config, clock) as service, ticking(service):
        ledger, before = service.ledger, NOON - SLOT_SECONDS
        note(restart=lambda: all(has_passed(r, AccountsUpdated, before)() for r in (influx, PUBLISHER)))
        clock.instant, began = NOON + 1, time.perf_counter()
        threading.Thread(target=_send, args=[config.mqtt.address.port, packets], daemon=True).start()
        note(stored=lambda: service.intake.stored == len(packets))
        clock.instant = NOON + config.timetable.dispatch_after_seconds
        note(
            dispatched=lambda: ledger.has(Dispatched, NOON),
            setpoints_published=has_passed(PUBLISHER, Dispatched, NOON),
            logged=has_passed(influx, AccountsUpdated, NOON),
            accounts_published=has_passed(PUBLISHER, AccountsUpdated, NOON),
        )
        record = ledger.latest(Dispatched).record
        assert record.dispatch.outcome.status != "degraded"
        assert not record.silent and not service.intake.rejected
    print(json.dumps(times))


def _packets(payloads):
    """At QoS 1, and encoded beforehand, as the gateways would not take our cores."""
    packets = []
    for number, (meter, payload) in enumerate(payloads.items()):
        topic = f"commonwatt/elm/meter/{meter}".encode()
        rest = len(topic).to_bytes(2) + topic + (number % 65535 + 1).to_bytes(2) + payload.encode()
        length = [len(rest)] if len(rest) < 128 else [len(rest) % 128 + 128, len(rest) // 128]
        packets.append(bytes([0x32, *length]) + rest)
    return packets


def _send(port, packets):
    connect, answer_bytes = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00", 4
    with (
        socket.create_connection(("127.0.0.1", port)) as broker,
        broker.makefile("rb") as answers,
    ):
        for some in ([connect], *(packets[first : first + 500] for first in range(0, len(packets), 500))):
            broker.sendall(b"".join(some))
            answers.read(answer_bytes * len(some))


if __name__ == "__main__":
    configure_logs(logging.ERROR)
    {part.__name__: part for part in (plan, plan_june, learn, quarter_hour, midnight)}[sys.argv[1]](
        load_config(Path(sys.argv[2]))
    )
