"""The configuration's `ledger`."""

from typing import Annotated, Self
from urllib.parse import SplitResult

from pydantic import AfterValidator, Field, model_validator

from commonwatt.schema import Frozen, InvalidSetting
from commonwatt_adapters.host.addresses import require_user, url_of, with_password
from commonwatt_adapters.host.references import Secret


class Postgres(Frozen):
    """A [PostgreSQL database](../deploying.md#postgresql-and-a-standby) for the ledger."""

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
