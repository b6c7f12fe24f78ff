"""A tiny community with its servers and its daemon, and the means to move time and wait for the daemon."""

import io
import json
import shutil
import signal
import time
from contextlib import ExitStack, closing, redirect_stdout
from dataclasses import dataclass
from datetime import timedelta
from random import Random

from commonwatt_adapters.cli.importing import store_file
from commonwatt_adapters.ledger.ledger import existing_ledger
from commonwatt_adapters.offline.community import load_config
from commonwatt_adapters.sources.files.meters.hints import Hints
from tests import servers
from tests.faults import brokers, street
from tests.faults.disk import Disk
from tests.faults.gateway import KeepingGateway
from tests.faults.homes import Homes
from tests.faults.launcher import START_AGAIN, Controls, processes, serve
from tests.faults.meters import Meters
from tests.faults.starvation import FED, STARVED, Starver
from tests.faults.street import GATE_HOUR, SLOT, START, local
from tests.faults.wire import Proxy, Wire

PATIENCE_SECONDS = 120
MOST_CRASHES = 6


class Broken(AssertionError):
    """An invariant does not hold."""


def require(holds, finding):
    if not holds:
        raise Broken(finding)


@dataclass(frozen=True)
class Options:
    embedded: bool = False
    starved: bool = False
    postgres: bool = False
    acknowledge_early: bool = False
    may_mount: bool = False


class World(ExitStack):
    def __init__(self, folder, seed, mechanism, **options):
        super().__init__()
        self.folder, self.random, self.mechanism = folder, Random(seed), mechanism
        self.options, self.controls, self.wire = Options(**options), processes.RawValue(Controls), Wire()
        self.now, self.daemon, self.crashes, self.held_back = START + 10, None, 0, []
        self.seemed_early = set()
        """The payloads that were sent while the daemon's clock was days behind."""

    def open(self):
        options = self.options
        self.disk = self.enter_context(closing(Disk(self.folder / "disk", options.may_mount)))
        broker = brokers.Embedded(self.pids) if options.embedded else brokers.Mosquitto(self.folder)
        self.broker = self.enter_context(broker)
        self.influx = self.enter_context(servers.InfluxDB(self.folder))
        self.to_broker = self.enter_context(closing(Proxy(self.broker.port, self.wire.listen_in)))
        self.to_influx = self.enter_context(closing(Proxy(self.influx.port)))
        self.postgres = self.enter_context(servers.Postgres(self.folder)) if options.postgres else None
        self.gateway = self.enter_context(closing(KeepingGateway(self.broker.url)))
        self.homes = Homes(self._seeded(), self.wire, has_store=self.mechanism == "coupon")
        self.meters = Meters(self._seeded(), self.homes, self.gateway)
        self._configure()
        self._import_history()
        self.controls.instant = self.now
        self.callback(self._keep_evidence)
        self.start()
        self.callback(self.kill)
        starver = Starver(self._seeded(), self.pids, self.broker.pids, STARVED if options.starved else FED)
        self.starver = self.enter_context(closing(starver))
        self.recover()
        self.wait("the first subscription", lambda: self.wire.times_online)

    def _seeded(self):
        return Random(self.random.random())

    def _configure(self):
        settings = street.settings(
            self.mechanism,
            **({"ledger": {"url": self.postgres.url}} if self.postgres else {}),
            data_dir=str(self.disk.folder / "var"),
            mqtt=self.broker.settings(self.to_broker.port),
            influx={"url": f"http://127.0.0.1:{self.to_influx.port}"},
            http={"port": servers.free_port()},
        )
        self.config_path, self.log = self.folder / "elm.yaml", self.disk.folder / "commonwatt.log"
        self.config_path.write_text(json.dumps(settings))
        self.config = load_config(self.config_path)

    def _import_history(self):
        file = self.folder / "utility.csv"
        file.write_text(self.meters.utility_file())
        with redirect_stdout(io.StringIO()):
            store_file(self.config_path, file, Hints(), "readings", dry_run=False)

    def _keep_evidence(self):
        """The ledger and the logs go with the disk if that is unmounted."""
        if self.disk.is_mounted:
            shutil.copytree(
                self.disk.folder, self.folder / "last", ignore=shutil.ignore_patterns("ballast", "jetstream")
            )

    def start(self):
        given = self.config_path, self.log, self.controls, self.to_broker.port, self.options.acknowledge_early
        daemon = processes.Process(target=serve, args=given)
        daemon.start()
        self.daemon = daemon

    def pids(self):
        return [daemon.pid] if (daemon := self.daemon) else []

    def kill(self, how=signal.SIGKILL):
        if daemon := self.daemon:
            self.daemon = None
            daemon.kill() if how == signal.SIGKILL else daemon.terminate()
            self.wait("the daemon's end", lambda: not daemon.is_alive())

    def ledger(self):
        """Opened for each look, since a second connection would spare SQLite its recovery after a kill."""
        return existing_ledger(self.config.ledger_place, self.controls)

    def arm(self, trap=""):
        self.controls.trap = b""
        self.controls.sprung, self.crashes = 0, 0
        self.controls.trap = trap.encode()

    def go_to(self, instant, send=True):
        self.now = self.controls.instant = max(instant, self.now)
        self.meters.measure(self.now)
        if send:
            self.meters.send(self.meters.take_unsent())

    def step(self, slots=1, send=True):
        self.go_to((self.now // SLOT + slots) * SLOT + 10, send)

    def next_time(self, hour, minute=0):
        today = local(self.now).replace(hour=hour, minute=minute, second=10)
        return int((today if today.timestamp() > self.now else today + timedelta(days=1)).timestamp())

    def unacknowledged(self):
        return [payload for payload in self.meters.sent if payload not in self.wire.acknowledged]

    def dispatch(self):
        """What the daemon has said about the slot that its clock is in."""
        return self.wire.dispatched.get(local(self.controls.instant // SLOT * SLOT).isoformat())

    def plan(self, days_ahead):
        day = local(self.controls.instant).date() + timedelta(days=days_ahead)
        return (self.wire.published.get(f"prices/{day}") or [None])[-1]

    def recover(self, unless=lambda: False):
        """Until the daemon has taken every message, and has done and published all that is due."""
        past_gate = local(self.controls.instant).hour >= GATE_HOUR
        self.wait("an acknowledgement of every message", lambda: unless() or not self.unacknowledged())
        self.wait("a plan", lambda: unless() or (self.plan(0) and (self.plan(1) or not past_gate)))
        self.wait("a dispatch", lambda: unless() or self.dispatch())
        self.finish_round(unless)

    def finish_round(self, unless=lambda: False):
        self.controls.round += 1
        controls = self.controls
        self.wait("a tick of every lane", lambda: unless() or min(controls.rounds_done) == controls.round)

    def wait(self, what, condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                raise Broken(f"{what} never came")
            self._supervise()
            time.sleep(0.01)

    def _supervise(self):
        """As systemd would, but a death that no fault explains is a finding."""
        if self.daemon and not self.daemon.is_alive():
            status, self.daemon = self.daemon.exitcode, None
            is_planted = status == -signal.SIGSEGV and self.controls.trap.endswith(b"dies")
            if not is_planted and status != START_AGAIN:
                raise Broken(f"the daemon ended by itself, with status {status}")
            self.crashes += is_planted
            if self.crashes > MOST_CRASHES:
                raise Broken("the solver crashes the daemon after every restart")
            self.start()
