"""The ledger keeps the MQTT broker's logins, as one password hash in each broker's format."""

import hashlib
import secrets
from base64 import b64encode
from dataclasses import dataclass
from typing import Self

import bcrypt
from sqlalchemy import delete, insert, select

from commonwatt_adapters.ledger.database import Database
from commonwatt_adapters.ledger.tables import mqtt_logins

# Our passwords are random, so a slow hash adds nothing, and the embedded broker checks them all on a reload.
BCRYPT_COST = 4
PBKDF2_ROUNDS = 101


@dataclass(frozen=True)
class Login:
    name: str
    member: str | None
    """None for the operator's and the daemon's, which may use every topic."""
    bcrypt: str
    pbkdf2: str

    @classmethod
    def of(cls, name: str, member: str | None, password: str) -> Self:
        secret, salt = password.encode(), secrets.token_bytes(12)
        digest = hashlib.pbkdf2_hmac("sha512", secret, salt, PBKDF2_ROUNDS)
        return cls(
            name,
            member,
            bcrypt.hashpw(secret[:72], bcrypt.gensalt(BCRYPT_COST, b"2a")).decode(),
            f"$7${PBKDF2_ROUNDS}${b64encode(salt).decode()}${b64encode(digest).decode()}",
        )


def new_password() -> str:
    """Return 128 random bits, in few enough characters for the forms of small devices."""
    return secrets.token_hex(16)


class Logins:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, login: Login) -> None:
        with self._database.writing() as connection:
            connection.execute(insert(mqtt_logins).values(vars(login)))

    def revoke(self, name: str) -> bool:
        with self._database.writing() as connection:
            return connection.execute(delete(mqtt_logins).where(mqtt_logins.c.name == name)).rowcount > 0

    def issued(self) -> list[Login]:
        with self._database.reading() as connection:
            rows = connection.execute(select(mqtt_logins).order_by(mqtt_logins.c.name))
            return [Login(**row) for row in rows.mappings()]
