"""This module reads configurations and case files, in YAML or JSON."""

import json
import re
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, TypeVar, cast

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from commonwatt.schema import Refused
from commonwatt_adapters.documents.problems import locate, problems
from commonwatt_adapters.documents.shapes import resolve_location
from commonwatt_adapters.documents.text import Malformed, read_text, with_location
from commonwatt_adapters.documents.trees import KeyPath, from_json, from_yaml, json_as_yaml, line_numbers

M = TypeVar("M", bound=BaseModel)

BOOLEAN, INTEGER = "true|false", "-?(0|[1-9][0-9]{0,17})"
SPELLINGS = {
    "bool_type": BOOLEAN,
    "int_type": INTEGER,
    "float_type": INTEGER + r"(\.[0-9]+)?(e[-+]?[0-9]+)?",
    "literal_error": f"{BOOLEAN}|{INTEGER}",
}


@dataclass(frozen=True, repr=False)
class Document:
    path: Path
    text: str
    data: dict[str, Any]
    is_json: bool

    def parse(self, model_type: type[M]) -> M:
        try:
            return _validated(self.data, model_type)
        except ValidationError as error:
            listed, more = problems(error, self.data, model_type)
        lines = self._lines([problem.place for problem in listed])
        listed.sort(key=lambda problem: lines.get(problem.place, 0))
        sentences = [
            with_location(self.path, lines.get(problem.place), problem.sentence) for problem in listed
        ]
        raise Refused("\n".join(sentences + more))

    def _lines(self, places: list[KeyPath]) -> dict[KeyPath, int]:
        with suppress(Malformed):  # A few odd layouts of JSON are not YAML.
            return line_numbers(json_as_yaml(self.text) if self.is_json else self.text, places)
        return {}


def read_document(path: Path) -> Document:
    text = read_text(path)
    try:
        data, is_json = _parse_text(text, named_json=".json" in path.name.lower()[-8:])
    except Malformed as fault:
        raise Refused(with_location(path, fault.line, str(fault))) from None
    if data is None:
        raise Refused(f"{path} is empty but for comments")
    if not isinstance(data, dict):
        found = "a list" if isinstance(data, list) else "plain text"
        raise Refused(f"{path} holds {found}, not the keys and values of a configuration or a case")
    return Document(path, text, data, is_json)


def _parse_text(text: str, named_json: bool) -> tuple[Any, bool]:
    if not text.lstrip().startswith(("{", "[", "//", "/*")):
        return from_yaml(text), False
    try:
        return from_json(text), True
    except json.JSONDecodeError as error:
        if not named_json:
            return from_yaml(text), False
        cause = error.msg.lower().removesuffix(" at") + f" at column {error.colno}"
        if not text[error.pos :].strip():
            cause = "it ends before its brackets close; is it cut short?"
        elif text[error.pos] in "/#":
            cause = "it has a comment, which only YAML allows"
        elif text[error.pos] in "]}" and text[: error.pos].rstrip().endswith(","):
            cause = "remove the comma before the closing bracket"
        raise Malformed(f"this is not valid JSON: {cause}", error.lineno) from None


def _validated(data: dict[str, Any], model_type: type[M]) -> M:
    """Validate the data, converting text for the strict and `Literal` fields, where pydantic does not."""
    try:
        return model_type.model_validate(data)
    except ValidationError as error:
        unconverted = [detail for detail in error.errors(include_url=False) if _needs_conversion(detail)]
        if not unconverted:
            raise
    data = deepcopy(data)
    for detail in unconverted:
        (*parents, last), _ = locate(data, resolve_location(model_type, detail["loc"])[0])
        reduce(getitem, parents, cast(Any, data))[last] = json.loads(detail["input"].lower())
    return model_type.model_validate(data)


def _needs_conversion(detail: ErrorDetails) -> bool:
    kind, text = detail["type"], detail["input"]
    if kind not in SPELLINGS or not isinstance(text, str) or not re.fullmatch(SPELLINGS[kind], text.lower()):
        return False
    return kind != "literal_error" or text.capitalize() in re.split(", | or ", detail["ctx"]["expected"])
