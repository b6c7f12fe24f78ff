"""A lease says which service leads on PostgreSQL. Only the server's clock counts, so hosts' may differ.

Publishing cannot be part of a transaction, so a leader falls silent by its own monotonic clock. If that
stands still, as on a suspended machine, it can publish until its next renewal. Commands and parts of ingest
write without a lease: a unique key keeps them from planning a day or closing a month twice.
"""

import hashlib
import socket
import threading
import time

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    delete,
    insert,
    literal_column,
    select,
    text,
    update,
)

from commonwatt.schema import Refused
from commonwatt_adapters.ledger import formats
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.errors import Superseded
from commonwatt_adapters.ledger.tables import lease
from commonwatt_adapters.ledger.writers_lock import STALLED_SECONDS, WRITERS_LOCK

# A leader falls silent this far into its lease, so that it has done so before another may begin.
TRUSTED_FRACTION = 0.8

_row = lease.c
_NOW_MS = literal_column("(extract(epoch FROM clock_timestamp()) * 1000)::bigint", BigInteger)
_TERMINATE = """SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user"""
_TERMINATE_NAMED = text(f"{_TERMINATE} AND application_name = :name")
# The server's own timeout misses a writer that stopped half-way through sending a statement.
_TERMINATE_STALLED = text(f"""{_TERMINATE} AND state = 'active' AND wait_event_type = 'Client'
    AND state_change < clock_timestamp() - make_interval(secs => :seconds) AND pid IN
    (SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objid = {WRITERS_LOCK} AND granted)""")


class Lease:
    """Every write through a lease's database is refused unless this process holds the lease."""

    def __init__(self, database: Database, seconds: float, session: str) -> None:
        self.database, self._seconds, self._trusted_until = database, seconds, 0.0
        self._session = hashlib.sha256(session.encode()).hexdigest()
        self._ours = _row.holder == database.name
        self.lost = threading.Event()
        database.fence = self._fence

    def is_held(self) -> bool:
        """Tell whether we still lead, without asking the server.

        This guards what no transaction can, such as publishing.
        """
        return not self.lost.is_set() and time.monotonic() < self._trusted_until

    def acquire(self, dead_holder: str | None = None) -> bool:
        """Take the lease if it has expired or `dead_holder` has it, and return whether it is ours."""
        is_free = (
            (_row.expires_ms <= _NOW_MS) | (_row.holder == (dead_holder or self.database.name)) | self._ours
        )
        with self.database.reading() as connection:
            if (found := formats.stored_format(connection)) != formats.FORMAT:
                raise Refused(formats.too_new_message(self.database.place, found))
            for holder, host, session, free in connection.execute(
                select(_row.holder, _row.host, _row.session, is_free)
            ).all():
                if not free:
                    self._require_same_session(host, session)
                    return False
                if holder != self.database.name:  # It may be paused, holding the writers' lock.
                    connection.execute(_TERMINATE_NAMED, {"name": holder})
            connection.execute(_TERMINATE_STALLED, {"seconds": STALLED_SECONDS})
        # Under the writers' lock, so whatever the old leader began is by now committed or undone.
        with self.database.locked() as connection:
            connection.execute(delete(lease).where(is_free))
            if connection.scalar(select(_row.holder)):
                return False
            ours = {"holder": self.database.name, "host": socket.gethostname(), "session": self._session}
            connection.execute(insert(lease).values(**ours, expires_ms=self._expiry()))
        return True

    def renew(self) -> None:
        """Extend the lease without the writers' lock, so that a long import cannot make it expire."""
        asked_at = time.monotonic()
        with self.database.reading() as connection:
            is_readable = formats.stored_format(connection) == formats.FORMAT
            extension = update(lease).where(self._ours).values(expires_ms=self._expiry())
            if is_readable and connection.execute(extension).rowcount:
                self._trusted_until = asked_at + TRUSTED_FRACTION * self._seconds
                connection.execute(_TERMINATE_STALLED, {"seconds": STALLED_SECONDS})
            else:
                self.lost.set()

    def release(self) -> None:
        self.lost.set()
        with self.database.reading() as connection:
            connection.execute(delete(lease).where(self._ours))

    def _expiry(self) -> ColumnElement[int]:
        return _NOW_MS + round(1000 * self._seconds)

    def _fence(self, connection: Connection) -> None:
        if not connection.scalar(select(_row.holder).where(self._ours)):
            self.lost.set()
            raise Superseded("this service no longer leads, so it wrote nothing")

    def _require_same_session(self, host: str, session: str) -> None:
        if session != self._session:
            raise Refused(
                f"the service on {host} leads on {self.database.place} with another MQTT session, whose "
                "queue we could not take over; give both the same community.id and mqtt.logins, and with "
                "logins copy the file session from its data_dir to ours"
            )


def require_no_leader(writer: Connection) -> None:
    """Refuse while a service leads. One that is paused past its expiry finds its lease gone."""
    writer.execute(delete(lease).where(_row.expires_ms <= _NOW_MS))
    if host := writer.scalar(select(_row.host)):
        raise Refused(f"a service on {host} is using the ledger; stop its standby, then it, and try again")
