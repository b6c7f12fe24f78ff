"""Numbers and times are read out of whatever a device sends. An absent value is None, and never zero."""

import json
from datetime import datetime, tzinfo
from decimal import Decimal
from typing import Any

from commonwatt.metering.readings import EARLIEST
from commonwatt.schema import Refused

NO_VALUE = {"", "null", "none", "nan", "unknown", "unavailable"}
LARGEST = 10**15
LARGEST_BYTES = 2**20
UNSAID: Any = object()
"""The message is about something else, which is not the same as saying that there is no value."""


def decoded(payload: bytes) -> Any:
    """Return the payload as JSON with exact numbers, or else as bare text."""
    if len(payload) > LARGEST_BYTES:
        raise Refused("the payload is over 1 MB, which no reading needs")
    text = payload.decode("utf-8-sig", errors="replace").strip()
    try:
        return json.loads(text, parse_float=Decimal, parse_int=Decimal, parse_constant=str)
    except (ValueError, ArithmeticError, RecursionError):
        if text.startswith(("{", "[")):
            raise Refused("the payload begins as JSON, but is damaged or cut short") from None
        return text


def find(message: Any, path: str) -> Any:
    """Return the value at a path, or `UNSAID`. Paths that are parted by `|` are tried in turn."""
    if not path or message in ("", None):
        return message
    found = (_follow(message, each.split(".")) for each in path.split("|"))
    return next((value for value in found if value is not UNSAID), UNSAID)


def _follow(node: Any, keys: list[str]) -> Any:
    if not keys:
        return node
    if isinstance(node, list):
        node = {str(index): item for index, item in enumerate(node)}
    if not isinstance(node, dict):
        return UNSAID
    if keys[0] != "*":
        return _follow(node[keys[0]], keys[1:]) if keys[0] in node else UNSAID
    found = [value for child in node.values() if (value := _follow(child, keys[1:])) is not UNSAID]
    if len(found) > 1:
        raise Refused(f"several objects have {'.'.join(keys[1:])}; in the path, name one in place of *")
    return found[0] if found else UNSAID


def number(value: Any) -> Decimal | None:
    """Return a value as a number. A list of channels is summed, but only if each has a value."""
    parts = [_scalar(each) for each in (value if isinstance(value, list) else [value])]
    known = [part for part in parts if part is not None]
    return sum(known, Decimal(0)) if known and len(known) == len(parts) else None


def _scalar(value: Any) -> Decimal | None:
    if value is None or (isinstance(value, str) and value.strip().lower() in NO_VALUE):
        return None
    try:
        if isinstance(value, str | Decimal) and abs(Decimal(value)) < LARGEST:
            return Decimal(value)
    except ArithmeticError:
        pass
    shown = "an object or a list" if isinstance(value, dict | list) else f"{str(value)!r:.40}"
    raise Refused(f"{shown} is not a usable number; check the gateway's topic and path")


def instants(value: Any, zone: tzinfo) -> tuple[list[int], bool]:
    """Return the instants that a time can mean, and whether it is a local time.

    There are two in the hour that autumn repeats, and none if the device's clock is not set.
    """
    if not isinstance(value, str | Decimal):
        return [], False
    try:
        if isinstance(value, Decimal) or value.replace(".", "", 1).isdigit():
            seconds, local = [float(value) / (1000 if float(value) > 1e11 else 1)], False
        else:
            moment = datetime.fromisoformat(value)
            local = moment.tzinfo is None
            seconds = [moment.replace(tzinfo=moment.tzinfo or zone, fold=n).timestamp() for n in (0, 1)]
    except (ValueError, OverflowError):
        return [], False
    return sorted({int(each) for each in seconds if EARLIEST <= each < 1e11}), local
