"""In format 2, each entry says in which format its record is stored."""

from alembic import op
from sqlalchemy import Column, SmallInteger

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.add_column("entries", Column("format", SmallInteger, nullable=False, server_default="1"))
