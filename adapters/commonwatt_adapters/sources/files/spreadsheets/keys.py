"""Each value that a model of the configuration can hold is a key, which a spreadsheet has a column for."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, Union, get_args, get_origin

from pydantic import BaseModel

from commonwatt.schema import Fraction, Id, TimeOfDay
from commonwatt_adapters.documents.field_docs import description_of

KeySteps: TypeAlias = tuple[str, ...]
# The values of one member, tariff or item of a list, by their paths. A list of items is a list of these.
Values: TypeAlias = dict[KeySteps, Any]

# These say which asset or component is meant, and the other keys describe it.
NAMING_KEYS = "id", "kind", "name"
TYPES_BY_VALIDATOR = {
    "id": get_args(Id)[1],
    "time": get_args(TimeOfDay)[1],
    "fraction": get_args(Fraction)[-1],
}
TYPES_BY_CLASS = {date: "date", bool: "flag", int: "number", float: "number"}


@dataclass(frozen=True)
class SheetKey:
    path: KeySteps
    """The steps to the value without any indexes, such as `assets`, `kind`."""
    lists: tuple[KeySteps, ...] = field(default=(), compare=False)
    """The lists of items that the path leads through, outermost first."""
    type: str = field(default="text", compare=False)
    """One of `text`, `id`, `date`, `time`, `flag`, `choice`, `number` and `fraction`."""
    choices: tuple[str, ...] = field(default=(), compare=False)
    description: str = field(default="", compare=False)
    holds_several: bool = field(default=False, compare=False)
    """Whether one cell lists several values, as it does a period's days."""
    is_named: bool = field(default=False, compare=False)
    """Whether the user names a further step, as with each of the fixed fees."""
    is_shorthand: bool = field(default=False, compare=False)
    """Whether the last step may be left out, as `import_price` stands for `import_price.price`."""

    @property
    def heading(self) -> str:
        return ".".join(self.path[:-1] if self.is_shorthand else self.path)

    @property
    def is_per_kwh(self) -> bool:
        return "money per kwh" in self.description.lower()

    def named(self, name: str) -> "SheetKey":
        return replace(self, path=(*self.path, name))


def sheet_keys(model: type[BaseModel]) -> list[SheetKey]:
    """Return a model's keys in the order of its fields. Kinds of asset or component share their columns."""
    keys: dict[KeySteps, SheetKey] = {}
    for key in _keys_of([model], (), ()):
        first = keys.get(key.path, key)
        keys[key.path] = replace(first, choices=tuple(dict.fromkeys(first.choices + key.choices)))
    fields = list(dict.fromkeys(path[0] for path in keys))
    return sorted(keys.values(), key=lambda key: (fields.index(key.path[0]), key.path[-1] not in NAMING_KEYS))


def _keys_of(
    models: list[type[BaseModel]], above: KeySteps, lists: tuple[KeySteps, ...]
) -> Iterator[SheetKey]:
    fields = [
        (info.alias or name, info, description_of(model, name))
        for model in models
        for name, info in model.model_fields.items()
    ]
    required = {name for name, info, _ in fields if info.is_required()}
    for name, info, description in fields:
        path, (options, validators) = (*above, name), _unwrapped(info.rebuild_annotation())
        container = get_origin(options[0])
        if container in (tuple, list, dict):
            options, validators = _unwrapped(get_args(options[0])[container is dict])
        inner = [each for each in options if isinstance(each, type) and issubclass(each, BaseModel)]
        if inner:
            yield from _keys_of(inner, path, (*lists, path) if container in (tuple, list) else lists)
            continue
        choices = tuple(str(c) for each in options if get_origin(each) is Literal for c in get_args(each))
        special = [kind for kind, validator in TYPES_BY_VALIDATOR.items() if validator in validators]
        yield SheetKey(
            path,
            lists,
            type="choice" if choices else special[0] if special else TYPES_BY_CLASS.get(options[0], "text"),
            choices=choices,
            description=description,
            holds_several=container in (tuple, list),
            is_named=container is dict,
            is_shorthand=bool(above) and required == {name} and (above not in lists or name == "id"),
        )


def _unwrapped(annotation: Any) -> tuple[list[Any], list[Any]]:
    """Return the types that an annotation allows, apart from None, and the validators on them."""
    if get_origin(annotation) is Annotated:
        options, validators = _unwrapped(get_args(annotation)[0])
        return options, [*validators, *get_args(annotation)[1:]]
    if get_origin(annotation) in (Union, UnionType):
        branches = [_unwrapped(branch) for branch in get_args(annotation) if branch is not NoneType]
        return [o for options, _ in branches for o in options], [v for _, some in branches for v in some]
    return [annotation], []


def values_of(model: BaseModel, above: KeySteps = ()) -> Values:
    """Return a model's `kind` and the values that differ from their defaults, as a file would write them."""
    values: Values = {}
    written = model.model_dump(mode="json", by_alias=True)
    for name, info in type(model).model_fields.items():
        value, path = getattr(model, name), (*above, info.alias or name)
        if value == info.get_default(call_default_factory=True) and name != "kind":
            continue
        if isinstance(value, BaseModel):
            values |= values_of(value, path)
        elif isinstance(value, tuple) and value and isinstance(value[0], BaseModel):
            values[path] = [values_of(item, path) for item in value]
        elif isinstance(value, dict):
            values |= {(*path, key): each for key, each in written[path[-1]].items()}
        else:
            values[path] = written[path[-1]]
    return values


def is_items(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def all_values(values: Values) -> Iterator[tuple[KeySteps, Any]]:
    """Yield each value with its path, also those of the items of lists."""
    for path, value in values.items():
        if is_items(value):
            yield from (pair for item in value for pair in all_values(item))
        else:
            yield path, value
