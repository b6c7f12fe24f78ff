"""A tariff component can have a line of its own on a bill.

The key of such a line says what it is: `tax:VAT` is added to the bill, and `energy/grid_fee:Network` is a
part that was taken out of the line `energy`. A market of another package may have keys of the same form, so
a line is a component's only if the bill also has its unrounded amount among the figures.
"""

import re
from collections.abc import Collection, Container, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeVar

from commonwatt.tariffs.component import AMOUNT, Component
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


def own_lines_among(keys: Collection[str], figures: Container[str]) -> dict[str, OwnLine]:
    """Return by key those lines of a bill with these figures that are a component's own."""
    return {key: line for key in keys if (line := _parsed(key)) and f"{AMOUNT} of {key}" in figures}


@lru_cache(maxsize=1024)
def _parsed(key: str) -> OwnLine | None:
    parts = _KEY.fullmatch(key)
    return OwnLine(*parts.groups()) if parts else None


def qualified(key: str, numbers: Mapping[str, V]) -> dict[str, V]:
    """Name a component's or a line's numbers so that they can be kept beside those of others."""
    return {f"{name} of {key}": number for name, number in numbers.items()}


def numbers_of(key: str, numbers: Mapping[str, V]) -> dict[str, V]:
    """Pick out the numbers that were `qualified` with this key, under their first names."""
    named = ((*name.partition(" of "), number) for name, number in numbers.items())
    return {name: number for name, _, owner, number in named if owner == key}
