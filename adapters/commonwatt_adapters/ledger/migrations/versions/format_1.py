"""Format 1 has the journal, readings, raw messages, cursors, tokens, MQTT logins and the lease."""

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Integer, LargeBinary, Text, text

revision = "1"
down_revision = None


def upgrade() -> None:
    row_id = BigInteger().with_variant(Integer, "sqlite")
    op.create_table(
        "entries",
        Column("id", row_id, primary_key=True),
        Column("known_at", BigInteger, nullable=False),
        Column("kind", Text, nullable=False),
        Column("starts", BigInteger, nullable=False),
        Column("ends", BigInteger, nullable=False),
        Column("once", Text, unique=True),
        Column("body", LargeBinary, nullable=False),
    )
    op.create_index("entries_by_time", "entries", ["kind", "ends", "starts"])
    op.create_index("entries_by_kind", "entries", ["kind", "id"])
    op.create_table(
        "readings",
        Column("id", row_id, primary_key=True),
        Column("meter", Text, nullable=False),
        Column("instants", Boolean, nullable=False),
        Column("starts", BigInteger, nullable=False),
        Column("ends", BigInteger, nullable=False),
        Column("packed", Boolean, nullable=False),
        Column("data", LargeBinary, nullable=False),
    )
    op.create_index("readings_by_meter", "readings", ["meter", "instants", "ends", "starts"])
    op.create_index("readings_to_pack", "readings", ["packed"])
    op.create_table(
        "messages",
        Column("id", row_id, primary_key=True),
        Column("received_at", BigInteger, nullable=False),
        Column("topic", Text, nullable=False),
        Column("payload", LargeBinary, nullable=False),
        Column("retained", Boolean, nullable=False),
        Column("rejected", Text),
    )
    op.create_index("messages_by_time", "messages", ["received_at"])
    rejected = text("rejected IS NOT NULL")
    op.create_index(
        "messages_rejected", "messages", ["received_at"], sqlite_where=rejected, postgresql_where=rejected
    )
    op.create_table(
        "cursors", Column("reader", Text, primary_key=True), Column("entry", BigInteger, nullable=False)
    )
    op.create_table(
        "tokens",
        Column("id", row_id, primary_key=True),
        Column("digest", Text, nullable=False, unique=True),
        Column("role", Text, nullable=False),
        Column("member", Text),
        Column("label", Text, nullable=False),
        Column("made_at", BigInteger, nullable=False),
        Column("parent", BigInteger),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "mqtt_logins",
        Column("name", Text, primary_key=True),
        Column("member", Text),
        Column("bcrypt", Text, nullable=False),
        Column("pbkdf2", Text, nullable=False),
    )
    op.create_table(
        "lease",
        Column("holder", Text, primary_key=True),
        Column("host", Text, nullable=False),
        Column("session", Text, nullable=False),
        Column("expires_ms", BigInteger, nullable=False),
    )
