"""What the user says about a file. Each of these outranks what the content suggests."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    """Named like the flags."""

    member: str | None = None
    metering_point: str | None = None
    stamps: str | None = None
    minutes: float | None = None
    unit: str | None = None
    direction: str | None = None
    values: str | None = None
    column: tuple[str, ...] = ()
    sheet: str | None = None
    dates: str | None = None
    decimal: str | None = None
    timezone: str | None = None
    encoding: str | None = None
