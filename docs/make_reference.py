"""Rewrites, from the code, the part of each reference page that follows MARK."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, cast, get_args, get_origin

from pydantic import BaseModel, TypeAdapter
from pydantic.fields import FieldInfo
from typer.main import get_command

from commonwatt.markets.registry import MARKETS
from commonwatt.settlement.allocation import AllocationCase, AllocationResult
from commonwatt_adapters.cli.app import app
from commonwatt_adapters.cli.file_flags import FLAGS
from commonwatt_adapters.cli.help import is_argument, usage_of
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.documents.field_docs import description_of
from commonwatt_adapters.web.app import application

FOLDER = Path(__file__).with_name("reference")
MARK = "<!-- From here on, made by make_reference.py. -->"
# So many rows that an earlier table has are named, and not printed again.
REPEATED_ROWS = 3

Model = type[BaseModel]


def pages() -> dict[Path, str]:
    made = {"commands": _commands(), "configuration": _configuration(), "cases": _cases(), "http": _routes()}
    texts = {}
    for name, lines in made.items():
        page = FOLDER / f"{name}.md"
        written = page.read_text(encoding="utf-8").partition(MARK)[0]
        texts[page] = "\n".join([written + MARK, *lines, ""])
    return texts


def _commands() -> Iterator[str]:
    commands = cast(Any, get_command(app)).commands
    reading = [name for name, command in commands.items() if FLAGS.keys() <= {p.name for p in command.params}]
    yield "\n## Commands and flags\n\n| Command | Does | Flags |\n|---|---|---|"
    for name, command in commands.items():
        own = [each for each in command.params if name not in reading or each.name not in FLAGS]
        arguments = [each.metavar for each in own if is_argument(each)]
        flags = [f"`{usage_of(each)}`: {_meaning(each)}" for each in own if not is_argument(each)]
        flags += ["Those [for a meter file](#for-a-meter-file)"] if name in reading else []
        yield _row(f"`{' '.join([name, *arguments])}`", command.help, "<br>".join(flags))
    yield "\n### For a meter file\n\n| Flag | Meaning |\n|---|---|"
    for each in commands["import"].params:
        if each.name in FLAGS:
            yield _row(f"`{usage_of(each)}`", _meaning(each))


def _meaning(flag: Any) -> str:
    default = f" By default `{flag.default}`." if flag.default else ""
    return f"{flag.help}{' Required.' if flag.required else default}"


def _routes() -> Iterator[str]:
    yield "\n## Routes\n\n| Route | For | Takes | Gives |\n|---|---|---|---|"
    for path, methods in application(cast(Any, None)).openapi()["paths"].items():
        for method, route in methods.items():
            queries = [f"`{each['name']}`" for each in route.get("parameters", ()) if each["in"] == "query"]
            takes = ", ".join(queries + (["A JSON body"] if "requestBody" in route else []))
            yield _row(f"`{method.upper()} {path}`", route["tags"][-1], takes, route["description"])


def _configuration() -> Iterator[str]:
    return _Tables("Default").of({"The top level": Config}, nest=False)


def _cases() -> Iterator[str]:
    kinds = {kind: (market.case_type, market.plan_type) for kind, market in sorted(MARKETS.items())}
    kinds["allocation"] = AllocationCase, AllocationResult
    yield from _Tables("Default").of({kind: case for kind, (case, _) in kinds.items()})
    results = defaultdict(list)
    for kind, (_, result) in kinds.items():
        results[result].append(kind)
    yield from _Tables(None).of({f"Result of {' and '.join(names)}": each for each, names in results.items()})


class _Tables:
    """A table for each model, under the keys that first lead to it."""

    def __init__(self, default_column: str | None) -> None:
        self._columns = [name for name in ("Key", default_column, "Meaning") if name]
        self._titles: dict[Model, str] = {}
        self._printed: dict[str, str] = {}

    def of(self, roots: dict[str, Model], *, nest: bool = True) -> Iterator[str]:
        for title, model in roots.items():
            self._titles[model] = title
            yield from self._section(model, f"{title}." if nest else "")

    def _section(self, model: Model, path: str) -> Iterator[str]:
        title, rows, later = self._titles[model], {}, []
        for name, field in sorted(model.model_fields.items(), key=lambda item: item[0] != "kind"):
            if not (said := description_of(model, name)).startswith("Private"):
                key, nested = field.alias or name, _nested(field)
                later += [(each, path + key) for each in nested if each not in self._titles]
                for each in nested:
                    kind = f": {_kinds(each)}" if len(nested) > 1 else ""
                    self._titles.setdefault(each, f"{path}{key}{kind}")
                rows[key] = self._field(key, field, said)
        yield f"\n{'###' if '.' in title else '##'} {title}\n"
        yield from [" ".join(model.__doc__.split()) + "\n"] if model.__doc__ else []
        yield from self._table(title, rows)
        for each, place in later:
            yield from self._section(each, f"{place}.")

    def _table(self, title: str, rows: dict[str, str]) -> Iterator[str]:
        earlier = defaultdict(list)
        for key, row in rows.items():
            earlier[self._printed.setdefault(row, title)].append(key)
        named = {at: keys for at, keys in earlier.items() if at != title and len(keys) >= REPEATED_ROWS}
        yield _row(*self._columns) + "\n" + "|---" * len(self._columns) + "|"
        yield from (row for row in rows.values() if self._printed[row] not in named)
        for at, keys in named.items():
            yield self._cells(", ".join(f"`{key}`" for key in keys), "", f"As under {_link(at, at)}")

    def _field(self, key: str, field: FieldInfo, said: str) -> str:
        nested = _nested(field)
        choices = [f"`{each}`" for each in _leaves(field.annotation) if isinstance(each, str)]
        choices = [each for each in choices if each not in said]
        choices += [_link(_kinds(each) if len(nested) > 1 else "Keys", self._titles[each]) for each in nested]
        return self._cells(f"`{key}`", _default(key, field), f"{said} {', '.join(choices)}")

    def _cells(self, key: str, default: str, meaning: str) -> str:
        return _row(key, default, meaning) if len(self._columns) == 3 else _row(key, meaning)


def _nested(field: FieldInfo) -> list[Model]:
    found = dict.fromkeys(_leaves(field.annotation))
    return [each for each in found if isinstance(each, type) and issubclass(each, BaseModel)]


def _leaves(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    elif get_args(annotation):
        for argument in get_args(annotation):
            yield from _leaves(argument)
    elif isinstance(annotation, type):
        yield annotation


def _kinds(model: Model) -> str:
    return ", ".join(get_args(model.model_fields["kind"].annotation))


def _default(key: str, field: FieldInfo) -> str:
    if field.is_required() or key == "kind":
        return "Required"
    if field.default_factory or isinstance(field.default, tuple | None) or not str(field.default):
        return ""
    if isinstance(field.default, BaseModel):
        return f"`{field.default.price:g}`"
    value = field.default
    if not isinstance(value, bool | float | str):
        value = TypeAdapter(field.rebuild_annotation()).dump_python(value, mode="json")
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value).strip(chr(34))}`"


def _link(text: str, title: str) -> str:
    anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
    return f"[{text}](#{anchor})"


def _row(*cells: str) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
