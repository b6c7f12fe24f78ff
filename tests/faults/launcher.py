"""The real service in a process of its own, with the harness's clock and traps patched in from outside."""

import ctypes
import logging
import multiprocessing
import os
import re
import resource
import signal
import sys
import threading
import time
import traceback
from contextvars import ContextVar
from functools import partial

import highspy
from paho.mqtt.client import Client
from sqlalchemy import Engine, event
from sqlalchemy.engine.default import DefaultDialect

from commonwatt.operations import bookkeeping, lane
from commonwatt_adapters.broker.embedded import EmbeddedBroker
from commonwatt_adapters.broker.mutes import Mutes
from commonwatt_adapters.cli.stopping import stop_on_signal
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.service import running as service
from commonwatt_adapters.service.logs import configure_logs
from commonwatt_adapters.sources.mqtt.session import Session
from tests.faults import street

LANES = "DayAhead", "Intraday", "Bookkeeping"
START_AGAIN = 75
WRITE = re.compile(r"\s*(?:INSERT INTO|UPDATE|DELETE FROM) (\w+)")

# Each start is a fork of a process that has done the imports, which are most of a start's cost.
processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload([__name__, "commonwatt.optimisation.schedule.rolling", "alembic.command"])
Config.model_validate(street.settings("sharing"))  # The first validation builds the models.
current_lane = ContextVar("lane", default=None)


class Controls(ctypes.Structure):
    """Memory that both processes share. It has no lock, which a killed process would take with it."""

    _fields_ = (
        ("instant", ctypes.c_double),
        ("stopwatch_ahead", ctypes.c_double),
        ("trap", ctypes.c_char * 64),
        ("sprung", ctypes.c_int),
        ("statements_left", ctypes.c_int),
        ("ledger_errors", ctypes.c_int),
        ("mutes", ctypes.c_int),
        ("round", ctypes.c_int),
        ("rounds_done", ctypes.c_int * len(LANES)),
    )

    def now(self):
        return self.instant

    def stopwatch(self):
        return time.perf_counter() + self.stopwatch_ahead

    def springs(self, trap):
        is_armed = self.trap.decode() == trap
        self.sprung += is_armed
        return is_armed

    def halt_at(self, trap):
        """The thread stands still, so the harness's kill -9 finds it exactly here."""
        if self.springs(trap):
            threading.Event().wait()


def serve(config, log, controls, proxy_port, acknowledge_early):
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    threading.Thread(target=_end_with_harness, daemon=True).start()
    stop = stop_on_signal()
    _shorten_waits()
    _connect_through(proxy_port)
    _report_mutes(controls)
    _report_rounds(controls)
    _trap_commits(controls)
    _trap_solver(controls)
    if acknowledge_early:
        _acknowledge_on_receipt()
    configure_logs(logging.INFO)
    status = 1
    try:
        service.run_until(stop, config, controls)
        status = 0 if stop.is_set() else START_AGAIN
    except Exception:
        traceback.print_exc(file=sys.stderr)
    finally:
        os._exit(status)


def _end_with_harness():
    multiprocessing.parent_process().join()
    os._exit(1)


def _shorten_waits():
    service.TICK_SECONDS, lane.RETRY_SECONDS = 0.1, 0
    # Without this wait at each start, old deliveries come after new ones, which is harder on the service.
    EmbeddedBroker._let_deliveries_lapse = lambda _: None
    set_delay = Client.reconnect_delay_set
    Client.reconnect_delay_set = lambda self, *_, **__: set_delay(self, 0.05, 0.2)


def _connect_through(proxy_port):
    """No setting can put the harness's proxy between the service and its embedded broker."""
    connect = Client.connect_async
    Client.connect_async = lambda self, host, _, *given, **named: connect(
        self, host, proxy_port, *given, **named
    )


def _report_mutes(controls):
    """What a mute drops leaves no trace in the ledger."""
    mute = Mutes.mute

    def reporting(*given, **named):
        controls.mutes += 1
        mute(*given, **named)

    Mutes.mute = reporting


def _report_rounds(controls):
    tick = lane.Lane.tick

    def reporting(self):
        name, began_in = type(self).__name__, controls.round
        current_lane.set(name)
        tick(self)
        controls.rounds_done[LANES.index(name)] = began_in

    lane.Lane.tick = reporting


def _trap_commits(controls):
    """At the database's door, so that no way of writing gets past."""
    written, commit = threading.local(), DefaultDialect.do_commit

    @event.listens_for(Engine, "before_cursor_execute")
    def note(_, __, statement, ___, context, ____):
        controls.statements_left -= 1
        if controls.statements_left <= 0:
            controls.halt_at("at a statement")
        if found := WRITE.match(statement):
            rows = getattr(context, "compiled_parameters", None) or [{}]
            vars(written).update(dict.fromkeys(_name(found[1], row) for row in rows))

    @event.listens_for(Engine, "rollback")
    def forget(_):
        vars(written).clear()

    @event.listens_for(Engine, "handle_error")
    def count(_):
        controls.ledger_errors += 1

    def trapped(self, connection):
        names = list(vars(written))
        vars(written).clear()
        for name in names:
            controls.halt_at(f"before {name}")
        commit(self, connection)
        for name in names:
            controls.halt_at(f"after {name}")

    DefaultDialect.do_commit = trapped


def _name(table, row):
    if table == "cursors":
        return f"{(row.get('name') or row.get('reader') or 'a').split()[0]} cursor"
    return row.get("kind", table) if table == "entries" else f"table {table}"


def _trap_solver(controls):
    """Not every day's bills need a solver, so settling a day is trapped as a whole."""

    def trapped(run, *given, **named):
        where = current_lane.get()
        if controls.springs(f"{where} hangs"):
            threading.Event().wait()
        if controls.springs(f"{where} dies"):
            os.kill(os.getpid(), signal.SIGSEGV)
        if controls.springs(f"{where} raises"):
            raise MemoryError("std::bad_alloc")
        return run(*given, **named)

    run = highspy.Highs.run
    highspy.Highs.run = lambda self: trapped(run, self)
    bookkeeping.settle_day = partial(trapped, bookkeeping.settle_day)


def _acknowledge_on_receipt():
    """The mistake that the harness must catch."""
    receive = Session._receive

    def acknowledging(self, packets):
        receive(self, packets)
        self._client.ack_all([packet.mid for packet in packets if packet.mid])

    Session._receive = acknowledging
