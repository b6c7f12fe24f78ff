"""The settings are all that the daemon's decisions depend on: the community, its market and its timetable."""

import hashlib
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self, Union

from pydantic import AfterValidator, Field, model_validator

from commonwatt.community.community import Community
from commonwatt.markets.market import BillingMarket
from commonwatt.markets.registry import MARKETS
from commonwatt.schema import Frozen, NonNegative, Positive, TimeOfDay
from commonwatt.solver.outcome import Limits
from commonwatt.tariffs.prices import PriceFeed, feeds_in

if TYPE_CHECKING:
    AnyMarket = BillingMarket
else:
    AnyMarket = Annotated[Union[tuple(MARKETS.values())], Field(discriminator="kind")]  # noqa: UP007


def _within_the_day(minute: int) -> int:
    if minute == 24 * 60:
        raise ValueError("is 24:00, when tomorrow has begun; write 23:45 or earlier")
    return minute


class Timetable(Frozen):
    """These keys say when the jobs run."""

    plan_at: Annotated[TimeOfDay, AfterValidator(_within_the_day)] = 16 * 60
    """The gate: the local time at which tomorrow is planned for good and published."""
    dispatch_after_seconds: Annotated[NonNegative, Field(le=600)] = 5.0
    """How far into a quarter-hour the dispatch waits for the readings of the one before."""
    close_after_hours: NonNegative | None = 72.0
    """How long after its end a month waits for late readings. With null, only `settle --final` closes it."""
    max_age_minutes: Positive = 90.0
    """A meter with no newer reading is listed as silent. A member or an asset can have its own."""


class KeepMessages(Frozen):
    """These keys limit the raw MQTT messages that are kept. The readings in them are kept for good."""

    days: Positive = 30.0
    """How long they are kept."""
    mb: Annotated[int, Field(ge=1)] = 2000
    """The room for them in megabytes, a tenth of it for rejected ones."""


class Settings(Community):
    mechanism: AnyMarket
    """The market, by its `kind`, and its parameters."""
    timetable: Timetable = Field(default_factory=Timetable)
    """When the jobs run."""
    solver: Limits = Field(default_factory=Limits)
    """When the search for a day's plan may stop."""
    keep_messages: KeepMessages = Field(default_factory=KeepMessages)
    """How many raw MQTT messages the ledger keeps."""

    @model_validator(mode="after")
    def _suits_its_market(self) -> Self:
        if not self.lacking:
            self.mechanism.check(self)
        return self

    def feeds_on(self, day: date) -> dict[str, PriceFeed]:
        return super().feeds_on(day) | feeds_in(self.mechanism, "mechanism")

    def changed(self, **changes: Any) -> Self:
        """Return a copy with these changes, validated anew, as a plain one would keep stale cached values."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return self.model_validate(given | changes).under(self.rules)

    @cached_property
    def terms_digest(self) -> str:
        terms = self.model_dump_json(by_alias=True, include={*Community.model_fields, "mechanism"})
        return hashlib.sha256(terms.encode(errors="replace")).hexdigest()

    def terms(self) -> dict[str, Any]:
        """Return all that bills depend on, in a form that `Settings.model_validate` reads back."""
        return self.model_dump(mode="json", by_alias=True, include={*Community.model_fields, "mechanism"})
