"""These models declare the messages that gateways, forecasters and other senders may send."""

from datetime import datetime
from decimal import Decimal
from difflib import get_close_matches
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator, StrictBool, model_validator

from commonwatt.calendar import iso
from commonwatt.community.bids import Bid
from commonwatt.community.members import LIMITS, Limit
from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.readings import ABSENT, EARLIEST, LONGEST_SECONDS, MOST_KW, Readings, readings
from commonwatt.schema import Floats, Fraction, Frozen, InvalidSetting, NonNegativeSeries, Number, Series

MOST_KWH = 10**12
# Up to this count, a float is exact to a few hundredths of a mWh.
PLAIN_KWH = 10**8


def instant(value: Any) -> int:
    try:
        moment = datetime.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError(f"is {value!r:.40}; write ISO 8601, such as 2025-06-01T12:00:00+02:00") from None
    if moment.tzinfo is None:
        raise ValueError(f"is {value!r}, with no offset from UTC; add one, such as +02:00 or Z")
    if (seconds := moment.timestamp()) < EARLIEST:
        raise ValueError(f"is {value!r}, before {iso(EARLIEST)[:4]}; is the sender's clock set?")
    return round(seconds)


def milliwatt_hours(value: Any) -> int:
    """Return kWh as whole mWh, rounded from the decimal digits that the sender wrote."""
    if type(value) in (float, int) and 0 <= value <= PLAIN_KWH:
        mwh: int = round(product := value * MWH_PER_KWH)
        if -0.25 < product - mwh < 0.25:  # So far from a tie, the product's own error cannot matter.
            return mwh
    try:
        kwh = Decimal(str(value))
    except ArithmeticError:
        raise ValueError(f"is {'null' if value is None else repr(value):.40}; it must be a number") from None
    if not kwh.is_finite() or not 0 <= kwh <= MOST_KWH:
        raise ValueError(f"is {kwh:.6g}; energy is a finite number of kWh, zero or more")
    return round(kwh * MWH_PER_KWH)


def _lasts_a_second_or_more(value: Any) -> Any:
    if isinstance(value, bool) or (isinstance(value, int | float) and value < 1 / 60):
        raise ValueError(f"is {value}; it must be the length of the interval, above 0")
    return value


Instant = Annotated[int, PlainValidator(instant)]
MilliwattHours = Annotated[int, PlainValidator(milliwatt_hours)]
Minutes = Annotated[
    float, Field(ge=1 / 60, le=LONGEST_SECONDS / 60), BeforeValidator(_lasts_a_second_or_more)
]


class Message(Frozen):
    """Gateways add keys of their own, which are let pass unless one looks like one of ours mistyped."""

    model_config = ConfigDict(extra="ignore", populate_by_name=False)

    @model_validator(mode="before")
    @classmethod
    def _has_no_mistyped_key(cls, message: Any) -> Any:
        if isinstance(message, dict):
            ours = {field.alias or name for name, field in cls.model_fields.items()}
            for key in message.keys() - ours:
                if meant := get_close_matches(key[:40].lower(), ours - message.keys(), 1, 0.88):
                    raise InvalidSetting(f"is not known; did you mean {meant[0]}?", key)
        return message


class SampleMessage(Message):
    soc: Fraction | None = None
    power_kw: Number | None = None

    def _state(self) -> dict[str, Any]:
        state = {"soc": self.soc, "power_kw": self.power_kw}
        return {name: value for name, value in state.items() if value is not None}


class IntervalMessage(SampleMessage):
    """It gives the energy over a stretch of time. A direction may be left out; null is refused."""

    start: Instant
    minutes: Minutes
    import_mwh: MilliwattHours = Field(ABSENT, alias="import_kwh")
    export_mwh: MilliwattHours = Field(ABSENT, alias="export_kwh")

    @model_validator(mode="after")
    def _has_energy(self) -> Self:
        if self.import_mwh == self.export_mwh == ABSENT:
            raise InvalidSetting("is missing, and so is export_kwh", "import_kwh")
        for key, mwh in (("import_kwh", self.import_mwh), ("export_kwh", self.export_mwh)):
            if mwh / MWH_PER_KWH > MOST_KW * self.minutes / 60:
                raise InvalidSetting(
                    f"is {mwh / MWH_PER_KWH:g}, a power of more than {MOST_KW // 1000} MW", key
                )
        return self

    def reading(self) -> Readings:
        seconds = round(self.minutes * 60)
        return readings(self.start, seconds, self.import_mwh, self.export_mwh, **self._state())


class RegistersMessage(SampleMessage):
    """It gives a meter's cumulative counts at an instant, or only its charge or power."""

    time: Instant
    import_mwh: MilliwattHours = Field(ABSENT, alias="import_total_kwh")
    export_mwh: MilliwattHours = Field(ABSENT, alias="export_total_kwh")

    @model_validator(mode="before")
    @classmethod
    def _is_not_half_an_interval(cls, message: Any) -> Any:
        if isinstance(message, dict) and not {"import_total_kwh", "export_total_kwh"} & message.keys():
            for key in sorted({"import_kwh", "export_kwh"} & message.keys()):
                raise InvalidSetting("needs start and minutes in place of time", key)
        return message

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.import_mwh == self.export_mwh == ABSENT and not self._state():
            raise InvalidSetting(
                "is missing, and so are export_total_kwh, soc and power_kw", "import_total_kwh"
            )
        return self

    def reading(self) -> Readings:
        return readings(self.time, 0, self.import_mwh, self.export_mwh, **self._state())


class TimedMessage(Message):
    start: Instant
    minutes: Minutes

    @property
    def seconds(self) -> int:
        return round(60 * self.minutes)


class SeriesMessage(TimedMessage):
    """It gives a forecast in kW or a signal, with one value for each interval from `start`."""

    values: Series

    @model_validator(mode="after")
    def _is_a_list(self) -> Self:
        if not self.values.ndim:
            raise InvalidSetting("must be a list, with one number for each interval", "values")
        return self


class EnvelopeMessage(TimedMessage):
    """It gives a member's limits for each interval from `start`. A direction left out stays as it was."""

    import_limit_kw: NonNegativeSeries | None = None
    export_limit_kw: NonNegativeSeries | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not self.limits:
            raise InvalidSetting("is missing, and so is export_limit_kw", "import_limit_kw")
        if len({len(kw) for kw in self.limits.values()}) > 1:
            raise InvalidSetting("must have as many values as import_limit_kw", "export_limit_kw")
        return self

    @property
    def limits(self) -> dict[Limit, Floats]:
        return {name: np.atleast_1d(kw) for name in LIMITS if (kw := getattr(self, name)) is not None}


class BidMessage(TimedMessage):
    """It gives a bid that holds for `minutes` from `start`."""

    curve: Bid


class SessionMessage(Message):
    """It gives a car's stay on the plug, which replaces any earlier stay that it overlaps."""

    arrival: Instant
    departure: Instant
    soc: Fraction | None = None
    """The charge on arrival."""
    target_soc: Fraction | None = None

    @model_validator(mode="after")
    def _leaves_after_arriving(self) -> Self:
        if not 0 < self.departure - self.arrival <= LONGEST_SECONDS:
            raise InvalidSetting("must be after arrival, by two months at most", "departure")
        return self


class OutageMessage(Message):
    """Plant or a line has tripped, or is back. It holds from its arrival until the next such message."""

    out: StrictBool
    until: Instant | None = None
    """The time at which it is expected back."""
