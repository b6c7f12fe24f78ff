"""Writes configuration.md from the declarations of the settings."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, TypeAdapter
from pydantic.fields import FieldInfo

from commonwatt_adapters.config import Config

PAGE = Path(__file__).with_name("configuration.md")
OPENING = """\
# Configuration

<!-- Made by make_configuration.py from the code. -->

A configuration is YAML or JSON. An unknown key is an error, which names its line and the nearest valid key.
Fractions run from 0 to 1, and times of day are local, on a quarter-hour. `commonwatt init` writes a commented
example. This is the least that will do:

```yaml
community: {id: elm, timezone: Europe/Vienna, currency: EUR}
mechanism: {kind: sharing}
tariff: {import_price: 0.30, export_price: 0.05}
members: [{id: ash}, {id: birch}]
```
"""


def page() -> str:
    parts, models = [OPENING], [Config]
    for model in models:
        title = "The top level" if model is Config else model.__name__
        parts += [f"## {title}\n", *([" ".join(model.__doc__.split()) + "\n"] if model.__doc__ else [])]
        parts.append("| Key | Default | Meaning |\n|---|---|---|")
        for name, field in sorted(model.model_fields.items(), key=lambda item: item[0] != "kind"):
            inner = list(dict.fromkeys(_leaves(field.annotation)))
            nested = [each for each in inner if isinstance(each, type) and issubclass(each, BaseModel)]
            models += [each for each in nested if each not in models]
            said = field.description or ""
            choices = [f"`{each}`" for each in inner if isinstance(each, str) and f"`{each}`" not in said]
            choices += [f"[{each.__name__}](#{each.__name__.lower()})" for each in nested]
            meaning = " ".join([*said.split(), ", ".join(choices)]).strip()
            parts.append(f"| `{field.alias or name}` | {_default(name, field)} | {meaning} |")
        parts.append("")
    return "\n".join(parts)


def _leaves(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    elif get_args(annotation):
        for argument in get_args(annotation):
            yield from _leaves(argument)
    elif isinstance(annotation, type):
        yield annotation


def _default(name: str, field: FieldInfo) -> str:
    if field.is_required() or name == "kind":
        return "Required"
    if field.default_factory or field.default in (None, ()):
        return ""
    if isinstance(field.default, BaseModel):
        return f"`{field.default.price:g}`"
    value = TypeAdapter(field.rebuild_annotation()).dump_python(field.default, mode="json")
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value).strip(chr(34))}`"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
