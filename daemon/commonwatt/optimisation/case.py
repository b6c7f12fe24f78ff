"""All cases with slots have this base in common."""

from collections import Counter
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
    """The length of a slot."""

    @model_validator(mode="after")
    def _series_agree(self) -> Self:
        lengths = _lengths(self, (), [])
        slots = vars(self)["slots"] = _commonest(
            lengths
        )  # One walk serves both, as each dispatch makes a case.
        for at, length in lengths:
            if length != slots:
                raise InvalidSetting(f"has {length} values, but the other series have {slots}", *at)
        return self

    @cached_property
    def slots(self) -> int:
        """Return the commonest length, so that an error names the odd one out.

        It is 1 if all are bare numbers.
        """
        return _commonest(_lengths(self, (), []))

    @property
    def hours(self) -> float:
        """Return the length of a slot."""
        return self.slot_minutes / 60

    def whole(self, series: Floats | float) -> Floats:
        """Return a series with one value for each slot."""
        return np.broadcast_to(np.asarray(series, dtype=np.float64), self.slots)


def _commonest(lengths: list[tuple[Place, int]]) -> int:
    return Counter(length for _, length in lengths).most_common(1)[0][0] if lengths else 1


def _lengths(whole: Any, at: Place, found: list[tuple[Place, int]]) -> list[tuple[Place, int]]:
    """Add the place and the length of each series in a model or a list to those found, and return them."""
    for key, part in enumerate(whole) if isinstance(whole, list | tuple) else vars(whole).items():
        if type(part) in SCALARS:  # Most are, and the tests below are slow.
            continue
        if isinstance(part, np.ndarray):
            found += [((*at, key), len(part))] if part.ndim else []
        elif isinstance(part, list | tuple | BaseModel):
            _lengths(part, (*at, key), found)
    return found
