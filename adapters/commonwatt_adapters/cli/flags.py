"""These arguments and flags mean the same on every command that has them."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option


def day_flag(flag: str, meaning: str) -> Any:
    return Option(flag, formats=["%Y-%m-%d"], metavar="DATE", help=meaning)


def days_flag(meaning: str) -> Any:
    return Option(min=1, max=3660, metavar="N", help=meaning)


def require_one(**flags: object) -> None:
    """Refuse unless exactly one of these flags is given, for a command that does one of several things."""
    if sum(value is not None and value is not False for value in flags.values()) != 1:
        raise BadParameter(f"give exactly one of {', '.join(f'--{name}' for name in flags)}")


ConfigPath = Annotated[Path, Argument(metavar="CONFIG", help="The configuration file.")]
MeterPath = Annotated[Path, Argument(metavar="FILE", help="A utility's export, or a plain meter file.")]
Mechanism = Annotated[
    str, Option(metavar="NAME", help="The market: sharing, directrix, dynamic_nem, shared_storage or coupon.")
]
MonthFlag = Annotated[str, Option(metavar="YYYY-MM", help="The month, such as 2025-04.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON and nothing else.")]
Workers = Annotated[
    str | None,
    Option(metavar="N|ADDRESS", help="How many processes work, or a Dask scheduler's address."),
]
