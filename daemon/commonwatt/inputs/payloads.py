"""A payload is decoded as JSON, within limits that are each far above a real backfill."""

import json
from typing import Any

from pydantic_core import from_json

from commonwatt.schema import Refused

LARGEST_BYTES = 16 * 2**20
MOST_VALUES = 1_000_000
DEEPEST = 32
# Of a payload that is too large, this much is kept to recognise it by.
SAMPLE_BYTES = 2**16

TOO_LARGE = f"the payload is over {LARGEST_BYTES // 2**20} MB; send it in shorter lists"
TOO_DEEP = f"the payload is nested too deeply, beyond {DEEPEST} levels"


def decode(payload: bytes) -> Any:
    """Return the payload's JSON. Its size is judged before parsing, during which no other thread can run."""
    if len(payload) > LARGEST_BYTES:
        raise Refused(TOO_LARGE)
    containers = payload.count(b"[") + payload.count(b"{")
    if len(payload) > MOST_VALUES and containers + payload.count(b",") > MOST_VALUES:
        raise Refused(f"the payload has over {MOST_VALUES:,} values; send it in shorter lists")
    try:
        message = from_json(payload)
    except ValueError:
        message = _decode_leniently(payload)
    if containers > DEEPEST and _is_too_deep(message):
        raise Refused(TOO_DEEP)
    return message


def _decode_leniently(payload: bytes) -> Any:
    """Decode with Python's slower parser, which takes a byte order mark and half a character too."""
    try:
        return json.loads(payload.decode().removeprefix("\ufeff"))
    except UnicodeDecodeError as error:
        raise Refused(f"the payload is not UTF-8, at byte {error.start}") from None
    except RecursionError:
        raise Refused(TOO_DEEP) from None
    except ValueError as error:
        cause = f"not JSON: {error}" if payload.strip() else "empty"
        raise Refused(f"the payload is {cause}") from None


def _is_too_deep(message: Any) -> bool:
    level = [message] if type(message) in (dict, list) else []
    for _ in range(DEEPEST):
        inside = (node.values() if type(node) is dict else node for node in level)
        level = [child for children in inside for child in children if type(child) in (dict, list)]
    return bool(level)
