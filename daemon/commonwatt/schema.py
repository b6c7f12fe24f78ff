"""Configurations, cases, messages and stored records are declared with these value types."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer
from pydantic import PlainValidator as Parser

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

# Far above any real power, price or cost, and far below what a solver takes for infinity.
LARGEST = 1e12


class Frozen(BaseModel):
    """This is the base of immutable values. Unknown keys and numbers that are not finite are errors."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        populate_by_name=True,
        defer_build=True,
    )


class Refused(Exception):
    """A request cannot be met. The message is written for the user."""


class InvalidSetting(ValueError):
    """A setting is invalid, often because it conflicts with another.

    `at` leads from the model under validation to the value, and the message continues that path:
    `InvalidSetting("is above max_kw", "generators", 2, "min_kw")`.
    """

    def __init__(self, message: str, *at: str | int) -> None:
        super().__init__(message)
        self.at = at


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"is {str(value).lower()}; it must be a number")
    return value


def _fraction(value: float) -> float:
    if 2 <= value <= 100:
        raise ValueError(f"is {value:g}; it is a fraction, so write {value / 100:.2f}")
    if not 0 <= value <= 1:
        raise ValueError(f"is {value:g}; it is a fraction, from 0 to 1")
    return value


def _above_zero(value: float) -> float:
    if value <= 0:
        raise ValueError(f"is {value:g}; it must be above 0")
    return value


def _falls_with_price(value: float) -> float:
    if value > 0:
        raise ValueError(f"is {value:g}, so demand would rise with price; write {-value:g}")
    return value


def _identifier(value: Any) -> str:
    """Ids are levels of MQTT topics, so they hold nothing that a broker treats specially."""
    text = str(value) if type(value) is int else value
    if not isinstance(text, str) or not re.fullmatch(r"\w[\w.:@-]{0,63}", text):
        raise ValueError(f"is {value!r}; an id is up to 64 letters, digits and . : @ _ -, with no spaces")
    return text


def _minute_of_day(value: Any) -> int:
    parts = re.fullmatch(r"(\d{1,2}):(00|15|30|45)(:00)?", value) if isinstance(value, str) else None
    minute = 60 * int(parts[1]) + int(parts[2]) if parts else -1
    if not 0 <= minute <= 24 * 60:
        raise ValueError(f"is {value!r}; write a local time on a quarter-hour, such as 16:30")
    return minute


def _series(value: Any) -> Floats:
    if not isinstance(value, np.ndarray):
        many = isinstance(value, list | tuple)
        for slot, item in enumerate(value if many else [value]):
            if not _is_number(item):
                raise InvalidSetting(f"is {item!r:.40}; it must be a number", *([slot] if many else []))
    series = np.array(value, dtype=np.float64)
    if series.size == 0:
        raise ValueError("is empty; give one number, or one for each slot")
    if not np.maximum.reduce(abs(series), axis=None) <= LARGEST:
        _refuse_where(~(abs(series) <= LARGEST), series, "it must be a finite number of a plausible size")
    series.flags.writeable = False
    return series


def _is_number(item: Any) -> bool:
    try:
        float(item)
    except (TypeError, ValueError, OverflowError):
        return False
    return not isinstance(item, bool)


def _not_negative(series: Floats) -> Floats:
    _refuse_where(series < 0, series, "it cannot be negative")
    return series


def _positive(series: Floats) -> Floats:
    _refuse_where(series <= 0, series, "it must be above 0")
    return series


def _not_rising(series: Floats) -> Floats:
    _refuse_where(series > 0, series, "demand cannot rise with price, so it must be 0 or less")
    return series


def _refuse_where(wrong: Flags, series: Floats, cause: str) -> None:
    if wrong.any():
        slot = int(np.argmax(wrong))
        raise InvalidSetting(f"is {series.flat[slot]:g}; {cause}", *([slot] if series.ndim else []))


def require_unique(ids: Iterable[tuple[str, tuple[str | int, ...]]], what: str) -> None:
    """Refuse the second use of an id. Each comes with its place, as in `InvalidSetting`."""
    seen = set()
    for name, at in ids:
        if name in seen:
            raise InvalidSetting(f"uses {name!r} a second time; each {what} needs an id of its own", *at)
        seen.add(name)


Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), BeforeValidator(_not_boolean)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST), BeforeValidator(_not_boolean)]
Positive = Annotated[Number, AfterValidator(_above_zero)]
Fraction = Annotated[Number, AfterValidator(_fraction)]
Efficiency = Annotated[Fraction, AfterValidator(_above_zero)]
Elasticity = Annotated[Number, AfterValidator(_falls_with_price)]
Id = Annotated[str, Parser(_identifier)]

# Written "16:30", held as minutes after local midnight.
TimeOfDay = Annotated[int, Parser(_minute_of_day), PlainSerializer(lambda m: f"{m // 60:02}:{m % 60:02}")]

# One value for each slot, or one number (an array of no dimensions) for all of them.
Series = Annotated[Floats, Parser(_series), PlainSerializer(lambda series: series.tolist())]
NonNegativeSeries = Annotated[Series, AfterValidator(_not_negative)]
PositiveSeries = Annotated[Series, AfterValidator(_positive)]
ElasticitySeries = Annotated[Series, AfterValidator(_not_rising)]
