"""Configurations and case files, in YAML or JSON."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from commonwatt.schema import Refused
from commonwatt_adapters.files.problems import MOST_LISTED, and_more, problems
from commonwatt_adapters.files.text import read_text
from commonwatt_adapters.files.trees import Malformed, Place, from_json, from_yaml, json_as_yaml, lines_of

M = TypeVar("M", bound=BaseModel)


@dataclass(frozen=True, repr=False)
class Document:
    path: Path
    text: str
    data: dict[str, Any]
    is_json: bool

    def parse(self, model_type: type[M]) -> M:
        try:
            return model_type.model_validate(self.data)
        except ValidationError as error:
            found = problems(error, self.data, model_type)
        listed = found[:MOST_LISTED]
        lines = self._lines([problem.place for problem in listed])
        listed.sort(key=lambda problem: lines.get(problem.place, 0))
        sentences = [_at(self.path, lines.get(problem.place), problem.sentence) for problem in listed]
        raise Refused("\n".join(sentences + and_more(len(found))))

    def _lines(self, places: list[Place]) -> dict[Place, int]:
        with suppress(Malformed):  # A few odd layouts of JSON are not YAML.
            return lines_of(json_as_yaml(self.text) if self.is_json else self.text, places)
        return {}


def read_document(path: Path) -> Document:
    text = read_text(path)
    try:
        data, is_json = _tree(text, named_json=".json" in path.name.lower()[-8:])
    except Malformed as fault:
        raise Refused(_at(path, fault.line, str(fault))) from None
    if data is None:
        raise Refused(f"{path} is empty but for comments")
    if not isinstance(data, dict):
        found = "a list" if isinstance(data, list) else "plain text"
        raise Refused(f"{path} holds {found}, not the keys and values of a configuration or a case")
    return Document(path, text, data, is_json)


def _tree(text: str, named_json: bool) -> tuple[Any, bool]:
    if not text.lstrip().startswith(("{", "[")):
        return from_yaml(text), False
    try:
        return from_json(text), True
    except json.JSONDecodeError as error:
        if not named_json:
            return from_yaml(text), False
        cause = error.msg.lower().removesuffix(" at") + f" at column {error.colno}"
        if not text[error.pos :].strip():
            cause = "it ends before its brackets close; is it cut short?"
        raise Malformed(f"this is not valid JSON: {cause}", error.lineno) from None


def _at(path: Path, line: int | None, sentence: str) -> str:
    return f"{path}, line {line}: {sentence}" if line else f"{path}: {sentence}"
