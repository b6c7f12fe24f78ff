"""What the user says about a file outranks what its content suggests."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    """Each field holds the value of the command-line flag of the same name."""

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
