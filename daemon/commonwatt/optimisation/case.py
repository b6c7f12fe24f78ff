"""All cases with slots have this base in common."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from commonwatt.schema import Floats, Frozen, InvalidSetting

Place = tuple[str | int, ...]
SCALARS = {float, int, bool, str, type(None)}


class SlotCase(Frozen):
    """The number of slots is the length of the case's series, which must all agree."""

    mechanism: str
    slot_minutes: Annotated[int, Field(gt=0, le=24 * 60)]
    """Return the length of a slot."""

    @model_validator(mode="after")
    def _series_agree(self) -> Self:
        for at, length in _lengths(self, ()):
            if length != self.slots:
                raise InvalidSetting(f"has {length} values, but the other series have {self.slots}", *at)
        return self

    @cached_property
    def slots(self) -> int:
        """Return the commonest length, so that an error names the odd one out.

        It is 1 if all are bare numbers.
        """
        lengths = Counter(length for _, length in _lengths(self, ()))
        return lengths.most_common(1)[0][0] if lengths else 1

    @property
    def hours(self) -> float:
        """The length of a slot."""
        return self.slot_minutes / 60

    def whole(self, series: Floats | float) -> Floats:
        """Return a series with one value for each slot."""
        return np.broadcast_to(np.asarray(series, dtype=np.float64), self.slots)


def _lengths(value: Any, at: Place) -> Iterator[tuple[Place, int]]:
    if isinstance(value, np.ndarray):
        yield from [(at, len(value))] if value.ndim else []
    elif isinstance(value, list | tuple | BaseModel):
        for key, part in enumerate(value) if isinstance(value, list | tuple) else [*vars(value).items()]:
            if type(part) not in SCALARS:  # Most are, and a call for each would take most of the time.
                yield from _lengths(part, (*at, key))
