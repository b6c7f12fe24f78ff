"""The running service is wired here: the ledger, the lanes of jobs and every connection."""

import math
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import structlog
from pydantic import SecretStr

from commonwatt.operations.bookkeeping import day_patience_seconds
from commonwatt.operations.daemon import Daemon
from commonwatt.operations.ports import Clock
from commonwatt.schema import Refused
from commonwatt_adapters.broker.access import Guard, write_for_mosquitto
from commonwatt_adapters.broker.denials import Denials
from commonwatt_adapters.broker.embedded import EmbeddedBroker
from commonwatt_adapters.configuration.config import Config, Http
from commonwatt_adapters.host.background import BackgroundThread
from commonwatt_adapters.host.garbage import collect_rarely
from commonwatt_adapters.host.sockets import is_loopback, listen
from commonwatt_adapters.ledger.errors import Superseded, Unreachable
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.ledger.logins import new_password
from commonwatt_adapters.ledger.restore import PENDING_BACKUP, apply_pending_restore
from commonwatt_adapters.ledger.service_lock import service_lock
from commonwatt_adapters.outputs.devices.devices import Devices
from commonwatt_adapters.outputs.mqtt.publisher import Publisher
from commonwatt_adapters.service.link import Link
from commonwatt_adapters.service.live_config import ConfigFile, LiveConfig
from commonwatt_adapters.service.standby import Candidate, StoppedOnStandby, leading
from commonwatt_adapters.service.tick import every
from commonwatt_adapters.service.watchdog import Watchdog
from commonwatt_adapters.sources.gateways.switchboard import Switchboard
from commonwatt_adapters.sources.mqtt.intake import Intake
from commonwatt_adapters.views.board import Board
from commonwatt_adapters.views.months import Months
from commonwatt_adapters.views.overview import Health
from commonwatt_adapters.web.server import serving
from commonwatt_adapters.web.site import Site
from commonwatt_adapters.workers import workers

if TYPE_CHECKING:
    from commonwatt_adapters.outputs.influx.copier import Copier

log = structlog.get_logger()

# It is also the wait before the first tick, in which retained forecasts and the broker's queue arrive.
TICK_SECONDS = 2
# At the start, jobs wait for the broker's backlog to be stored, so that they see its readings and do not
# slow it down. They wait no longer than this, so that no flood can stop dispatch.
BACKLOG_SECONDS = 20
# After each query a dispatch waits this long for a thread that parses messages. Python's own is 5 ms.
SWITCH_SECONDS = 0.0005


@dataclass(frozen=True)
class Service:
    config: LiveConfig
    ledger: SqlLedger
    daemon: Daemon
    broker: EmbeddedBroker | None
    guard: Guard | None
    intake: Intake
    link: Link
    publisher: Publisher
    devices: Devices
    copier: "Copier | None"
    address: str
    """That of the pages."""
    lead: Candidate | None = None
    """On PostgreSQL. A file has its folder's lock instead."""
    denials: Denials | None = None

    def tend_broker(self) -> None:
        try:
            if self.guard:
                self.guard.tend()
        finally:
            if self.broker:
                self.broker.supervise()
        if self.denials:
            self.intake.store_denied(*self.denials.new())

    def health(self) -> Health:
        has_ledger, backlog = not self.lead or self.lead.is_leading, 0
        try:
            backlog = self.copier.backlog if self.copier and has_ledger else 0
        except Unreachable:
            has_ledger = False
        return Health(
            status="no ledger" if not has_ledger else "ok" if self.link.online.is_set() else "no broker",
            messages_stored=self.intake.stored,
            messages_rejected=self.intake.rejected + self.intake.mutes.dropped,
            jobs_failed=self.daemon.failures,
            influx="off" if not self.copier else "behind" if self.copier.problem else "ok",
            influx_backlog=backlog,
            configuration=self.config.state,
            refusal=self.config.refusal,
        )


def _listener(http: Http) -> socket.socket:
    """A port that nobody asked for must not keep readings from being stored."""
    try:
        return listen(http.host, http.port, "choose another http.port")
    except Refused as reason:
        if "port" in http.model_fields_set:
            raise
        log.warning("HTTP is on a free port instead", reason=str(reason))
        return listen(http.host, 0, "choose another http.host")


def _with_own_login(config: Config) -> Config:
    """The embedded broker starts with us, so our password there is new each time and kept nowhere."""
    if config.mqtt.url or not config.mqtt.logins:
        return config
    mqtt = config.mqtt.model_copy(update={"password": SecretStr(new_password())})
    return config.model_copy(update={"mqtt": mqtt})


@contextmanager
def connected(
    config: Config,
    clock: Clock,
    *,
    durable: bool = True,
    refresh_seconds: float = 10.0,
    stop: threading.Event | None = None,
    file: ConfigFile | None = None,
) -> Iterator[Service]:
    """Yield a service that stores what it hears and answers over HTTP, but runs no job until it is ticked.

    On PostgreSQL it first stands by until it leads, or until `stop`.
    """
    listed, config = config, _with_own_login(config)
    with ExitStack() as stack:
        stack.enter_context(service_lock(config.data_dir))
        if not config.ledger and (restored := apply_pending_restore(config.ledger_path)):
            event = "a backup was not restored" if restored.failure else "a backup was restored"
            log.warning(event, **restored.model_dump(include={"failure", "aside"}, exclude_none=True))
        listener = stack.enter_context(_listener(config.http))
        url = config.http.model_copy(update={"port": listener.getsockname()[1]}).address
        stack.callback(config.address_path.unlink, missing_ok=True)
        lead = None
        if config.ledger:
            config.address_path.write_text(url, encoding="utf-8")
            lead = stack.enter_context(leading(config, listener, stop or threading.Event(), durable=durable))
        place = lead.lease.database if lead else config.ledger_path
        ledger = stack.enter_context(SqlLedger(place, clock, durable=durable))
        in_force = LiveConfig(listed, file, ledger, clock)
        broker = guard = copier = None
        if not config.mqtt.url:
            broker = EmbeddedBroker(
                config.data_dir / "broker", config.mqtt, durable=durable, awaits_session=True
            )
        if config.mqtt.logins:
            apply = broker.admit if broker else partial(write_for_mosquitto, config.mqtt)
            guard = Guard(in_force, config.mqtt, ledger, clock, apply)
            guard.tend()
        if broker:
            stack.enter_context(broker)
        if config.influx:  # Its client is slow to import, which would delay every start.
            from commonwatt_adapters.outputs.influx.copier import Copier
            from commonwatt_adapters.outputs.influx.server import InfluxServer

            copier = Copier(
                config.community.id, ledger, stack.enter_context(closing(InfluxServer(config.influx)))
            )
        intake = Intake(in_force, ledger, Switchboard(in_force, ledger, clock.now()))
        link = Link(config, intake, clock, broker)
        if lead:
            link.speak_only_while(lead.lease.is_held)
        if lead and copier:
            copier.may_write = lead.lease.is_held
        stack.enter_context(link)
        publisher = Publisher(in_force, ledger, link, clock)
        devices = Devices(in_force, ledger, link, clock)
        stack.callback(devices.release)
        executor = stack.enter_context(
            workers(config.workers, fall_back=True, task_seconds=day_patience_seconds(in_force()))
        )
        watchdog = stack.enter_context(closing(Watchdog(config.data_dir, clock)))
        daemon, board = Daemon(in_force, ledger, clock, executor, watchdog), Board(in_force, ledger, clock)
        denials = Denials(broker.log, lambda: intake.foreign_topics, clock) if broker and guard else None
        service = Service(
            in_force,
            ledger,
            daemon,
            broker,
            guard,
            intake,
            link,
            publisher,
            devices,
            copier,
            url,
            lead,
            denials,
        )
        stack.enter_context(
            serving(listener, Site(board, Months(board, executor), service.health, refresh_seconds))
        )
        config.address_path.write_text(url, encoding="utf-8")
        yield service


@contextmanager
def ticking(service: Service) -> Iterator[None]:
    """One tick in UTC wakes a thread for each lane, so a long solve delays neither dispatch nor readings."""
    sys.setswitchinterval(SWITCH_SECONDS)
    collect_rarely()
    publisher = BackgroundThread("publisher", service.publisher.catch_up)
    lanes = [BackgroundThread(name, tick, then=publisher) for name, tick in service.daemon.ticks.items()]
    threads = [
        BackgroundThread("configuration", service.config.follow),
        BackgroundThread("devices", service.devices.tend),
        BackgroundThread("broker", service.tend_broker),
    ]
    threads += [BackgroundThread("influx", service.copier.catch_up)] if service.copier else []

    jobs_wait_until = time.monotonic() + BACKLOG_SECONDS

    def tick() -> None:
        nonlocal jobs_wait_until
        if not service.link.inbox.has_backlog:
            jobs_wait_until = -math.inf
        due = lanes if time.monotonic() >= jobs_wait_until else []
        for thread in (*due, *threads, publisher, service.link.storer):
            thread.wake()

    try:
        with every(TICK_SECONDS, tick):
            yield
    finally:
        for thread in (*lanes, *threads, publisher):
            thread.stop(1)


def run_until(stop: threading.Event, path: Path, clock: Clock) -> None:
    """Run until `stop`, until the lead is lost, or until a backup waits. The next start sees to those two."""
    try:
        with suppress(StoppedOnStandby):
            _run(stop, ConfigFile(path), clock)
    except (Superseded, Unreachable) as error:
        log.warning("the start was cut short", cause=str(error))
    log.info("stopped")


def _run(stop: threading.Event, file: ConfigFile, clock: Clock) -> None:
    config = file.read()
    with connected(config, clock, stop=stop, file=file) as service, ticking(service):
        log.info(
            "started",
            community=config.community.id,
            mechanism=config.mechanism.kind,
            pages=service.address,
        )
        if not service.ledger.tokens.issued("operator"):
            log.info(
                "nobody can log in yet; make the operator's token with: commonwatt token CONFIG --operator"
            )
        if not is_loopback(config.http.host):
            log.warning("the pages are open to the network without TLS; put a proxy with TLS in front")
        for advice in service.config().advice():
            log.warning(advice)
        # A wait without end would not see a signal that another thread received.
        while not stop.wait(0.2):
            if service.lead and service.lead.lease.lost.is_set():
                log.warning("this service no longer leads, and starts again as a standby")
                return
            if not service.lead and (config.data_dir / PENDING_BACKUP).exists():
                return
