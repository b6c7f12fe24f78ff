"""This module turns pydantic's errors into sentences that say what is wrong, where, and how to mend it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from commonwatt.schema import InvalidSetting
from commonwatt_adapters.documents.shapes import keys_of, resolve_location, tags_of
from commonwatt_adapters.documents.trees import KeyPath

MOST_LISTED = 10
ABSENT = object()
SECRET_KEY = re.compile("password|token|secret|url", re.IGNORECASE)
ADDRESS = re.compile(r"\w+://\S*?(?='?[;,]?(\s|$))")

# By the type of the error, or by its first word.
REQUIREMENTS = {
    "greater_than": "it must be above {gt:g}",
    "greater_than_equal": "it must be at least {ge:g}",
    "less_than": "it must be below {lt:g}",
    "less_than_equal": "it must be at most {le:g}",
    "finite_number": "it must be a finite number",
    "string_too_short": "it needs at least {min_length} characters",
    "string_too_long": "it can have at most {max_length} characters",
    "too_short": "it needs at least {min_length}",
    "too_long": "it can have at most {max_length}",
    "float": "it must be a number",
    "decimal": "it must be a number",
    "int": "it must be a whole number",
    "bool": "it must be true or false",
    "string": "it must be text",
    "path": "it must be a path",
    "date": "it must be a date, such as 2025-06-01",
    "datetime": "it must be a time, such as 2025-06-01T12:00:00+02:00",
    "tuple": "it must be a list, such as [a, b], or lines that begin with a dash",
    "list": "it must be a list, such as [a, b], or lines that begin with a dash",
    "dict": "it must hold keys and values",
}


@dataclass(frozen=True)
class Problem:
    place: KeyPath
    """The path into the data as it was written, as far as that exists."""
    sentence: str


def describe(error: ValidationError, data: Any, model_type: type[BaseModel]) -> list[str]:
    listed, more = problems(error, data, model_type)
    return [problem.sentence for problem in listed] + more


def problems(
    error: ValidationError, data: Any, model_type: type[BaseModel]
) -> tuple[list[Problem], list[str]]:
    """Return the first few problems, and a line that counts the rest. One slip may recur for every member."""
    details = _root_causes(error.errors(include_url=False))
    listed = dict.fromkeys(_problem(detail, data, model_type) for detail in details[:MOST_LISTED])
    return list(listed), [f"and {len(details) - MOST_LISTED:,} more"] if len(details) > MOST_LISTED else []


def _root_causes(details: list[ErrorDetails]) -> list[ErrorDetails]:
    """Leave out the errors that only follow from another."""
    enclosing = {detail["loc"][:n] for detail in details for n in range(len(detail["loc"]))}
    unknown: dict[KeyPath, list[str]] = {}
    for detail in details:
        if detail["type"] == "extra_forbidden":
            unknown.setdefault(detail["loc"][:-1], []).append(str(detail["loc"][-1]))

    def is_consequence(detail: ErrorDetails) -> bool:
        location = detail["loc"]
        if detail["type"] == "missing":
            return any(_nearest(key, [str(location[-1])], 0.8) for key in unknown.get(location[:-1], ()))
        return detail["type"] == "too_short" and location in enclosing

    return [detail for detail in details if not is_consequence(detail)]


def _problem(detail: ErrorDetails, data: Any, model_type: type[BaseModel]) -> Problem:
    steps, shape = resolve_location(model_type, detail["loc"])
    kind, value, context = detail["type"], detail["input"], detail.get("ctx", {})
    secret = any(SECRET_KEY.search(str(step)) for step in steps)
    if kind == "missing":
        cause = "is missing"
    elif kind == "extra_forbidden":
        cause = _unknown_key(str(steps[-1]), keys_of(resolve_location(model_type, detail["loc"][:-1])[1]))
    elif kind.startswith("union_tag"):
        steps.append(tag := context["discriminator"].strip("'"))
        cause = _wrong_choice(value.get(tag) if isinstance(value, dict) else None, tags_of(shape, tag))
    elif kind in ("literal_error", "enum"):
        cause = _wrong_choice(value, re.split(", | or ", context["expected"].replace("'", "")))
    elif kind in ("value_error", "assertion_error"):
        cause = str(context["error"]).replace("is None;", "is empty;")
        cause = cause.replace(value, "…") if secret and isinstance(value, str) and len(value) > 3 else cause
        steps += context["error"].at if isinstance(context["error"], InvalidSetting) else ()
    elif kind.startswith("model"):
        # The value is left out, as it may be an address or a token that was written one level too high.
        found = _describe_value(value) if value is None or isinstance(value, list) else "a single value"
        cause = f"is {found}; it must hold keys and values, such as {', '.join(keys_of(shape)[:3])}"
    else:
        cause = f"is {'not usable' if secret else _describe_value(value)}; {_requirement(detail)}"
    place, name = locate(data, steps)
    return Problem(place, ADDRESS.sub(_without_secrets, f"{name} {cause}".strip()))


def _without_secrets(address: re.Match[str]) -> str:
    return address[0] if address[0].endswith("://host:port") else "…"


def _unknown_key(key: str, valid: Sequence[str]) -> str:
    if key.isdecimal():
        return "is not a known key; is there a comma in place of a decimal point?"
    if re.match(r"\w+[:=]", key):
        return "is not a known key; write key: value, with a space after the colon"
    if meant := _nearest(key, valid):
        return f"is not a known key; did you mean {meant}?"
    return f"is not a known key; the keys here are {', '.join(valid)}" if valid else "is not a known key"


def _wrong_choice(value: Any, valid: Sequence[str]) -> str:
    meant = _nearest(value, valid) if isinstance(value, str) else None
    choice = f"one of {', '.join(valid)}" if len(valid) > 1 else "".join(valid)
    hint = f" (did you mean {meant}?)" if meant and len(valid) > 1 else ""
    return f"is {'missing' if value is None else _describe_value(value)}; it must be {choice}{hint}"


def _nearest(word: str, valid: Sequence[str], cutoff: float = 0.6) -> str | None:
    return next(iter(get_close_matches(word[:60].lower(), valid, 1, cutoff)), None)


def _requirement(detail: ErrorDetails) -> str:
    kind, value = detail["type"], detail["input"]
    if kind == "float_parsing" and re.fullmatch(r"-?\d+,\d+", str(value)):
        return "it must be a number, with a point for decimals and no commas"
    requirement = REQUIREMENTS.get(kind) or REQUIREMENTS.get(kind.partition("_")[0])
    try:
        return (
            requirement.format(**detail.get("ctx", {}))
            if requirement
            else re.sub(r"^\w+ should", "it must", detail["msg"])
        )
    except (TypeError, ValueError):  # A limit that is no number, such as a date.
        return re.sub(r"^\w+ should", "it must", detail["msg"])


def _describe_value(value: Any) -> str:
    if value is None or (isinstance(value, str | list | tuple | dict) and not value):
        return "empty"
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    if isinstance(value, dict):
        return "a set of keys and values"
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if re.fullmatch(r"true|false|-?[\d.]{1,20}(e[-+]?\d+)?", text):
        return text
    return repr(text if len(text) <= 40 else text[:40] + "…")


def locate(data: Any, steps: Sequence[str | int]) -> tuple[KeyPath, str]:
    """Return the path into the data as it was written, and its name for a message.

    Steps that only the model takes are left out, such as the one from a single tariff into a list of one.
    """
    place: list[str | int] = []
    name = ""
    for step in steps:
        if isinstance(step, int) and isinstance(data, list | tuple) and step < len(data):
            name += f"[{_item_label(data, step)}]"
            data = data[step]
        elif isinstance(step, str) and (isinstance(data, dict) or data is ABSENT):
            name += f".{_redacted_key(step)}"
            data = data.get(step, ABSENT) if isinstance(data, dict) else data
        else:
            continue
        place.append(step)
    return tuple(place), name.removeprefix(".")


def _redacted_key(key: str) -> str:
    """Hide a secret that has become part of its key, as it does with no space after the colon."""
    key = re.sub(rf"({SECRET_KEY.pattern})([:= ]).+", r"\1\2…", key, flags=re.IGNORECASE)
    return f"{key:.60}" if key.isprintable() and key else f"{key!r:.60}"


def _item_label(items: Sequence[Any], index: int) -> str:
    """Name a list's item by its id, else by its kind if that is unique, else by its index."""
    item = items[index]
    if isinstance(item, dict):
        name, kind = item.get("id"), item.get("kind")
        if name is None and sum(isinstance(each, dict) and each.get("kind") == kind for each in items) == 1:
            name = kind
        if isinstance(name, str | int) and re.fullmatch(r"[\w.:@ -]{1,64}", str(name)):
            return str(name)
    return str(index)
