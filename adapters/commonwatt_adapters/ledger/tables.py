"""These are the tables as the newest migration leaves them. Instants are seconds since 1970 in UTC."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    text,
)

metadata = MetaData()

# SQLite numbers rows by itself only in a column of exactly this type.
RowId = BigInteger().with_variant(Integer, "sqlite")

# The journal of records. It is the outbox too: MQTT and InfluxDB each follow it from a cursor.
entries = Table(
    "entries",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("known_at", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),
    Column("starts", BigInteger, nullable=False),
    Column("ends", BigInteger, nullable=False),
    Column("once", Text, unique=True),
    Column("body", LargeBinary, nullable=False),
    Column("format", SmallInteger, nullable=False, server_default="1"),
    Index("entries_by_time", "kind", "ends", "starts"),
    Index("entries_by_kind", "kind", "id"),
)

# A row is an array of one meter's readings, all intervals or all instants, that start on one UTC day.
readings = Table(
    "readings",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("meter", Text, nullable=False),
    Column("instants", Boolean, nullable=False),
    Column("starts", BigInteger, nullable=False),
    Column("ends", BigInteger, nullable=False),
    Column("packed", Boolean, nullable=False),
    Column("data", LargeBinary, nullable=False),
    Index("readings_by_meter", "meter", "instants", "ends", "starts"),
    Index("readings_to_pack", "packed"),
)

_REJECTED = text("rejected IS NOT NULL")
messages = Table(
    "messages",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("received_at", BigInteger, nullable=False),
    Column("topic", Text, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    Column("retained", Boolean, nullable=False),
    Column("rejected", Text),
    Index("messages_by_time", "received_at"),
    Index("messages_rejected", "received_at", sqlite_where=_REJECTED, postgresql_where=_REJECTED),
)

# Each follower keeps here the last entry that it has handled. The readers named `clock` and `ingest` keep
# instants instead.
cursors = Table(
    "cursors",
    metadata,
    Column("reader", Text, primary_key=True),
    Column("entry", BigInteger, nullable=False),
)

# The id of a token that was revoked is never given again.
tokens = Table(
    "tokens",
    metadata,
    Column("id", RowId, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("role", Text, nullable=False),
    Column("member", Text),
    Column("label", Text, nullable=False),
    Column("made_at", BigInteger, nullable=False),
    Column("parent", BigInteger),
    sqlite_autoincrement=True,
)

mqtt_logins = Table(
    "mqtt_logins",
    metadata,
    Column("name", Text, primary_key=True),
    Column("member", Text),
    Column("bcrypt", Text, nullable=False),
    Column("pbkdf2", Text, nullable=False),
)

# At most one row: which service leads on PostgreSQL, and until when, in milliseconds of the server's clock.
lease = Table(
    "lease",
    metadata,
    Column("holder", Text, primary_key=True),
    Column("host", Text, nullable=False),
    Column("session", Text, nullable=False),
    Column("expires_ms", BigInteger, nullable=False),
)
