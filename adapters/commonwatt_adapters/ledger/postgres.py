"""This module connects to PostgreSQL in such a way that nothing waits for ever.

Each connection sets options for its session, which a pooler in transaction mode would not keep.
"""

import time
from typing import Any
from urllib.parse import parse_qsl, unquote

import psycopg
from psycopg.abc import RV, PQGen
from psycopg.pq import Format
from psycopg.types.string import StrDumperUnknown
from sqlalchemy import Engine, create_engine, event
from sqlalchemy.engine import ExceptionContext

from commonwatt_adapters.configuration.ledger import LedgerServer
from commonwatt_adapters.ledger.errors import Unreachable
from commonwatt_adapters.ledger.writers_lock import STALLED_SECONDS, WRITERS_LOCK

BEGIN = f"BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock({WRITERS_LOCK})"
LOCK_SECONDS = 60
# For a server that hangs while its machine still answers, which TCP cannot tell from a long query.
SILENT_SECONDS = 300
_TCP = {
    "connect_timeout": 10,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 15_000,
}


def _without_nul(text: str) -> str:
    """Replace each NUL, which PostgreSQL rejects. A message with one would block its batch for ever."""
    return text.replace("\0", "\ufffd")


class _NulFreeDumper(StrDumperUnknown):
    def dump(self, obj: str) -> bytes:
        return _without_nul(obj).encode(errors="replace")


class _TimeoutConnection(psycopg.Connection[Any]):
    def wait(self, gen: PQGen[RV], *more: Any, **named: Any) -> RV:
        return super().wait(self._with_timeout(gen), *more, **named)

    def _with_timeout(self, steps: PQGen[RV]) -> PQGen[RV]:
        heard_at = time.monotonic()
        try:
            awaited = next(steps)
            while True:
                if ready := (yield awaited):
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > SILENT_SECONDS:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"the server has been silent for {SILENT_SECONDS} s")
                awaited = steps.send(ready)
        except StopIteration as done:
            result: RV = done.value
            return result


def engine_for(server: LedgerServer, name: str, *, durable: bool) -> Engine:
    """Return an engine whose connections the server lists under `name`."""
    address = server.address
    parts = {
        "host": address.hostname,
        "user": address.username,
        "password": address.password,
        "dbname": address.path[1:],
    }
    options: dict[str, Any] = {key: unquote(value) for key, value in parts.items() if value}
    options = _TCP | options | {"port": address.port} | dict(parse_qsl(address.query))
    options |= {"application_name": name, "client_encoding": "utf8", "autocommit": True}

    def connect() -> psycopg.Connection[Any]:
        connection = _TimeoutConnection.connect(**options)
        connection.adapters.register_dumper(str, _NulFreeDumper)
        connection.execute(
            f"SET synchronous_commit = {'on' if durable else 'off'}; SET lock_timeout = '{LOCK_SECONDS}s';"
            f"SET idle_in_transaction_session_timeout = '{STALLED_SECONDS}s'; SET jit = off"
        )
        return connection

    engine = create_engine(
        "postgresql+psycopg://",
        creator=connect,
        pool_pre_ping=True,
        max_overflow=-1,
        hide_parameters=True,
        use_native_hstore=False,
    )

    @event.listens_for(engine, "before_cursor_execute", named=True)
    def choose_format(cursor: Any, context: Any, **_: Any) -> None:
        # As text, bytes come in hexadecimal. Binary is no default, as it allows only one statement at a time.
        if context.execution_options.get("binary"):
            cursor.format = Format.BINARY

    @event.listens_for(engine, "handle_error", retval=True)
    def translate_error(context: ExceptionContext) -> Exception | None:
        error = context.original_exception
        is_unavailable = isinstance(error, psycopg.OperationalError | psycopg.errors.ReadOnlySqlTransaction)
        if context.is_pre_ping or not isinstance(error, psycopg.Error):
            return None
        if not (is_unavailable or context.is_disconnect):
            return None
        cause = str(error).partition("\n")[0].rpartition("failed: ")[2].removeprefix("FATAL:").strip()
        return Unreachable(f"the ledger at {server} cannot be used: {cause}; check the server and ledger.url")

    return engine
