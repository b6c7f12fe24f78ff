"""The ledger keeps only digests of access tokens and logins, so that a copy of it lets nobody in."""

import hashlib
import secrets
from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import ColumnElement, delete, insert, or_, select

from commonwatt.calendar import DAY_SECONDS
from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.tables import tokens

Role = Literal["operator", "member", "metrics"]

LOGIN_SECONDS = 30 * DAY_SECONDS

_row = tokens.c


@dataclass(frozen=True)
class Token:
    id: int
    role: Role
    member: str | None
    label: str
    made_at: int
    parent: int | None
    """For a login, the token that it was made with."""


class Tokens:
    def __init__(self, database: Database) -> None:
        self._database = database

    def issue(self, role: Role, member: str | None, label: str, now: float, parent: int | None = None) -> str:
        """Store a new token and return its secret, which cannot be shown again."""
        secret = "cw_" + secrets.token_urlsafe(32)
        row = {"role": role, "member": member, "label": label, "made_at": int(now), "parent": parent}
        with self._database.writing() as connection:
            connection.execute(
                delete(tokens).where(_row.parent.is_not(None), _row.made_at < now - LOGIN_SECONDS)
            )
            connection.execute(insert(tokens).values(digest=_digest(secret), **row))
        return secret

    def holder(self, secret: str, now: float) -> Token | None:
        """Return the token that has this secret, unless it is a login that has expired."""
        fresh = or_(_row.parent.is_(None), _row.made_at >= now - LOGIN_SECONDS)
        return next(iter(self._find(_row.digest == _digest(secret), fresh)), None)

    def issued(self, role: Role | None = None, member: str | None = None) -> list[Token]:
        wanted = (column == value for column, value in ((_row.role, role), (_row.member, member)) if value)
        return self._find(_row.parent.is_(None), *wanted)

    def revoke(self, token: int) -> bool:
        """Delete a token and every login that was made with it. Return False if there was none."""
        with self._database.writing() as connection:
            gone = connection.execute(delete(tokens).where(or_(_row.id == token, _row.parent == token)))
        return gone.rowcount > 0

    def _find(self, *conditions: ColumnElement[Any]) -> list[Token]:
        query = select(*(_row[name] for name in Token.__dataclass_fields__)).where(*conditions)
        with self._database.reading() as connection:
            return [Token(*row) for row in connection.execute(query.order_by(_row.id))]


def _digest(secret: str) -> str:
    """A secret is 256 random bits, which no slow hash would make harder to guess."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
