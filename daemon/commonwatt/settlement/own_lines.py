"""A tariff component can have a line of its own on a bill.

The key of such a line says what it is, so that no name that a user chooses can be that of a market's line.
`tax:VAT` is added to the bill. `energy/grid_fee:Network` is a part that was taken out of the line `energy`.
"""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeVar

from commonwatt.tariffs.component import Component
from commonwatt.tariffs.registry import KINDS

V = TypeVar("V")

_KEY = re.compile(rf"(?:(.+?)/)??({'|'.join(KINDS)}):(.+)")


class OwnLine(NamedTuple):
    part_of: str | None
    kind: str
    name: str

    @classmethod
    def of(cls, component: Component, lines: Collection[str]) -> "OwnLine":
        """Return a component's line on a bill with these lines. Markets name theirs as they like."""
        part_of = component.part_of
        if part_of and part_of not in lines:
            part_of = "energy" if "energy" in lines else next(iter(lines), "energy")
        return cls(part_of, component.kind, component.name)

    @property
    def key(self) -> str:
        return f"{self.part_of + '/' if self.part_of else ''}{self.kind}:{self.name}"


@lru_cache(maxsize=1024)
def own_line(key: str) -> OwnLine | None:
    """Return what the key of a bill's line says, or None if the line is not a component's own."""
    parts = _KEY.fullmatch(key)
    return OwnLine(*parts.groups()) if parts else None


def qualified(key: str, numbers: Mapping[str, V]) -> dict[str, V]:
    """Name a component's or a line's numbers so that they can be kept beside those of others."""
    return {f"{name} of {key}": number for name, number in numbers.items()}


def numbers_of(key: str, numbers: Mapping[str, V]) -> dict[str, V]:
    """Pick out the numbers that were `qualified` with this key, under their first names."""
    named = ((*name.partition(" of "), number) for name, number in numbers.items())
    return {name: number for name, _, owner, number in named if owner == key}
