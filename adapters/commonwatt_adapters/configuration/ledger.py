"""The configuration's `ledger` says where the ledger is: in a SQLite file, or on a PostgreSQL server."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import SplitResult

from pydantic import AfterValidator, Field, model_validator

from commonwatt.schema import Frozen, InvalidSetting
from commonwatt_adapters.host.addresses import require_user, url_of, with_password
from commonwatt_adapters.host.references import Secret


class Postgres(Frozen):
    """The ledger is kept in this [PostgreSQL database](../deploying.md#postgresql-and-a-standby)."""

    url: Annotated[Secret, AfterValidator(url_of("postgresql", "postgres"))]
    """`postgresql://user@host:5432/database`, with any options of libpq, such as `?sslmode=verify-full`."""
    password: Secret | None = None
    """For the user in `url`."""
    lease_seconds: Annotated[float, Field(ge=1, le=600)] = 15
    """How long the leading service may be silent before a standby takes over."""

    @model_validator(mode="after")
    def _names_a_database(self) -> Self:
        require_user(self.url, self.password)
        if not self.address.path.strip("/"):
            raise InvalidSetting("names no database; write postgresql://user@host:5432/database", "url")
        if "@" in self.address.path + self.address.query + self.address.fragment:
            raise InvalidSetting("has an @ after its host; put the password in ledger.password", "url")
        return self

    @property
    def address(self) -> SplitResult:
        return with_password(self.url.get_secret_value(), self.password)


@dataclass(frozen=True)
class LedgerServer:
    address: SplitResult = field(repr=False)
    folder: Path
    """The folder for the backups that precede an upgrade or a restore."""
    sqlite_path: Path | None = None
    """The SQLite ledger's path. While a file is there it is the true ledger, and has yet to be moved."""

    def __str__(self) -> str:
        return f"postgresql://{self.address.netloc.rpartition('@')[2]}{self.address.path}"


LedgerPlace = Path | LedgerServer
