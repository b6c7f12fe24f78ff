"""This module writes names and numbers as people read them."""

from collections.abc import Sequence


def figure(value: float, digits: int) -> str:
    return f"{round(value, digits) + 0.0:.{digits}f}"  # Adding zero turns -0.0 into 0.0.


def in_words(name: str) -> str:
    return name.replace("_", " ").replace(" kwh", " kWh").replace(" kw", " kW")


def label(name: str) -> str:
    return name[:1].upper() + in_words(name)[1:]


def count(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def some_of(names: Sequence[str], shown: int = 5) -> str:
    """List the first few names, and say how many more there are."""
    return ", ".join(names[:shown]) + (f" and {len(names) - shown} more" if len(names) > shown else "")
