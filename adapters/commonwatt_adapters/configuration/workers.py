"""The configuration's `workers` is a number of local processes, or the address of a Dask scheduler."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import BeforeValidator


def parse_workers(value: object) -> int | str | None:
    """Return the setting, or raise `ValueError`. A number may be text, as on a command line."""
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    if value is None or (type(value) is int and value >= 1):
        return value
    if isinstance(value, str) and _is_address(value):
        return value
    raise ValueError("must be a number of processes, 1 or more, or an address such as tcp://host:8786")


def _is_address(text: str) -> bool:
    try:
        parts = urlsplit(text)
        return parts.scheme in ("tcp", "tls") and bool(parts.hostname and parts.port) and "@" not in text
    except ValueError:
        return False


WorkersSetting = Annotated[int | str | None, BeforeValidator(parse_workers)]
