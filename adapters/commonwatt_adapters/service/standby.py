"""A service on a PostgreSQL ledger stands by until it gets the lease, and then keeps renewing it."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import structlog

from commonwatt_adapters.broker.names import session_id
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.private_files import write_private
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.errors import Unreachable
from commonwatt_adapters.ledger.lease import Lease
from commonwatt_adapters.views.overview import Health

log = structlog.get_logger()

RELEASE_SECONDS = 3


class StoppedOnStandby(Exception):
    """The service was stopped while it stood by."""


class Candidate:
    """A candidate acquires and renews the lease in a thread of its own.

    So no job delays a renewal, and no silent server delays a stop.
    """

    lease: Lease

    def __init__(self, config: Config, *, durable: bool) -> None:
        assert config.ledger
        self._config, self._durable, self._seconds = config, durable, config.ledger.lease_seconds
        # We hold the lock on data_dir, so whoever led from this very folder is dead, and need not be awaited.
        self._holder_file, self._location = (
            config.data_dir / "lease",
            f"{socket.gethostname()} {config.data_dir}\n",
        )
        self._resigning, self._thread = threading.Event(), threading.Thread(target=self._run, daemon=True)
        self._failure: Exception | None = None
        self._has_led = threading.Event()
        self.is_disconnected = False

    def await_lead(self, stop: threading.Event) -> None:
        self._thread.start()
        while not self._has_led.wait(0.05):
            if self._failure:
                raise self._failure
            if stop.is_set():
                raise StoppedOnStandby

    def resign(self) -> None:
        self._resigning.set()
        self._thread.join(RELEASE_SECONDS)

    @property
    def is_leading(self) -> bool:
        """Tell whether this service leads and the ledger answers."""
        return not self.is_disconnected and self.lease.is_held()

    def health(self) -> Health:
        status = "no ledger" if self.is_disconnected else "standby"
        return Health(status=status, messages_stored=0, messages_rejected=0, jobs_failed=0, influx="off")

    def _run(self) -> None:
        try:
            if self._retry_until(self._open) and self._retry_until(self._acquire):
                self._retry_until(self._renew, self._seconds / 5)
        except Exception as error:
            self._failure = error
            if self._has_led.is_set():
                log.exception("the lease cannot be kept")
        finally:
            if hasattr(self, "lease"):
                with suppress(Exception):  # It runs out by itself.
                    self.lease.release()
                self.lease.database.close()

    def _retry_until(self, step: Callable[[], bool], pause: float = 0.5) -> bool:
        """Repeat the step until it returns True, also through outages. Return False if we resign first."""
        while True:
            try:
                is_done = step()
            except Unreachable as error:
                if not self.is_disconnected:
                    log.warning("no ledger; trying again until there is", cause=str(error))
                self.is_disconnected = True
            else:
                if self.is_disconnected:
                    log.info("the ledger is back")
                self.is_disconnected = False
                if is_done:
                    return True
            if self._resigning.wait(min(pause, 0.5) if self.is_disconnected else pause):
                return False

    def _open(self) -> bool:
        session = session_id(self._config)
        self.lease = Lease(Database(self._config.ledger_place, durable=self._durable), self._seconds, session)
        log.info("standing by until no other service leads", ledger=str(self._config.ledger_place))
        return True

    def _acquire(self) -> bool:
        dead_holder = None
        with suppress(OSError, ValueError):
            dead_holder = self._holder_file.read_text(encoding="utf-8").removeprefix(self._location)
        if not self.lease.acquire(dead_holder):
            return False
        with suppress(OSError, ValueError):
            write_private(self._holder_file, self._location + self.lease.database.name)
        return True

    def _renew(self) -> bool:
        self.lease.renew()
        self._has_led.set()
        return self.lease.lost.is_set()


@contextmanager
def leading(
    config: Config, listener: socket.socket, stop: threading.Event, *, durable: bool
) -> Iterator[Candidate]:
    """Wait for the lease, answering only `/healthz` meanwhile, and hold it until the block ends."""
    candidate = Candidate(config, durable=durable)
    try:
        with _serving_health(listener, candidate.health):
            candidate.await_lead(stop)
        yield candidate
    finally:
        candidate.resign()


@contextmanager
def _serving_health(listener: socket.socket, health: Callable[[], Health]) -> Iterator[None]:
    class HealthHandler(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            body = health().model_dump_json().encode()
            self.send_response_only(200 if self.path.partition("?")[0] == "/healthz" else 503)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            if self.command == "GET":
                self.wfile.write(body)

        do_HEAD = do_POST = do_GET

        def log_message(self, *_: object) -> None:
            pass

    class QuietServer(ThreadingHTTPServer):
        def handle_error(self, *_: object) -> None:
            """Log nothing when a client hangs up."""

    server = QuietServer(listener.getsockname(), HealthHandler, bind_and_activate=False)
    server.socket.close()
    server.socket = listener  # The pages take it over, so the port is never closed.
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    try:
        yield
    finally:
        server.shutdown()
