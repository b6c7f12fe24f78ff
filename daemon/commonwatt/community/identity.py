"""These settings say who and where a community is: its name, time zone, currency and holidays."""

from datetime import date
from difflib import get_close_matches
from functools import cached_property
from typing import Annotated, Self
from zoneinfo import available_timezones

from babel.numbers import is_currency
from pydantic import AfterValidator, Field, model_validator

from commonwatt.schema import Frozen, Id, InvalidSetting, Positive


def _known_zone(name: str) -> str:
    zones = available_timezones() - {"localtime"}  # That one is the host's.
    if name not in zones:
        nearest = get_close_matches(name, zones, 1, 0.5) or ["Europe/Vienna"]
        raise ValueError(f"is {name!r}, which is not a time zone; write a name such as {nearest[0]}")
    return name


def _known_currency(code: str) -> str:
    if not is_currency(code):
        raise ValueError(f"is {code!r}; write a currency's three capital letters, such as EUR")
    return code


class Holidays(Frozen):
    """These days count as rest days, for tariffs and forecasts."""

    country: str | None = None
    """Two letters, such as AT: that country's public holidays."""
    region: str | None = None
    """The state or province, such as CA."""
    dates: tuple[date, ...] = ()
    """Further days."""

    @model_validator(mode="after")
    def _is_known(self) -> Self:
        try:
            self._public  # noqa: B018
        except NotImplementedError as error:
            raise InvalidSetting(f"has no calendar of holidays: {error}") from None
        return self

    @cached_property
    def _public(self) -> dict[date, str]:
        if self.country is None:
            return {}
        from holidays import country_holidays  # Slow to import.

        return country_holidays(self.country, subdiv=self.region)

    def __contains__(self, day: object) -> bool:
        return day in self.dates or day in self._public


class Identity(Frozen):
    """These keys say who and where the community is."""

    id: Id
    """Names the community in topics."""
    timezone: Annotated[str, AfterValidator(_known_zone)]
    """Days, months and tariffs follow this zone, never the host's."""
    currency: Annotated[str, AfterValidator(_known_currency)]
    """ISO 4217 code. Bills are rounded to its smallest unit."""
    exchange_rates: dict[Annotated[str, AfterValidator(_known_currency)], Positive] = {}
    """By earlier currency, what one of it is worth in `currency`. It converts corrections of its months."""
    name: str | None = None
    """Shown on statements and pages."""
    address: str | None = None
    """Shown on statements, with anything else that must name the sender, such as a tax number."""
    statement_note: str | None = None
    """Printed on every statement, such as where to pay."""
    holidays: Holidays = Field(default_factory=Holidays)
    """Public holidays."""
