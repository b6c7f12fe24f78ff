"""Settings that hold from one day until another."""

from datetime import date
from typing import Self

from pydantic import Field, model_validator

from commonwatt.schema import Frozen, InvalidSetting


class Dated(Frozen):
    """A setting holds on every day, unless it is given a first or a last one."""

    start: date | None = Field(None, alias="from")
    """The first day on which it holds."""
    until: date | None = None
    """The last day on which it holds."""

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        if self.start and self.until and self.until < self.start:
            raise InvalidSetting(f"is {self.until}, before from ({self.start})", "until")
        return self

    @property
    def is_dated(self) -> bool:
        return bool(self.start or self.until)

    @property
    def span(self) -> tuple[date, date]:
        """Return the first and the last day, with the ends of the calendar for those that are left out."""
        return self.start or date.min, self.until or date.max

    def overlaps(self, other: "Dated") -> bool:
        return max(self.span[0], other.span[0]) <= min(self.span[1], other.span[1])

    def holds_on(self, day: date) -> bool:
        return (self.start or date.min) <= day <= (self.until or date.max)
