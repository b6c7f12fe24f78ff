"""This module finds the types that a model declares along the location of one of pydantic's errors."""

from collections.abc import Iterable
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel


def resolve_location(shape: Any, location: Iterable[str | int]) -> tuple[list[str | int], Any]:
    """Return a location's keys and indexes, without the names of unions' branches, and the type there."""
    steps = []
    for step in location:
        options = _union_branches(shape)
        if len(options) > 1:
            shape = next((option for option in options if step in _branch_names(option)), Any)
        elif step != "[key]":
            steps.append(step)
            shape = _child_type(options[0], step)
    return steps, shape


def keys_of(shape: Any) -> list[str]:
    """Return a type's keys as they are written in a file."""
    models = [option for option in _union_branches(shape) if _is_model(option)]
    keys = [field.alias or name for model in models for name, field in model.model_fields.items()]
    return list(dict.fromkeys(keys))


def tags_of(shape: Any, key: str) -> list[str]:
    """Return the values of `key` that choose among the branches of a union."""
    models = [option for option in _union_branches(shape) if _is_model(option) and key in option.model_fields]
    return [str(tag) for model in models for tag in get_args(model.model_fields[key].annotation)]


def _union_branches(shape: Any) -> list[Any]:
    if get_origin(shape) is Annotated:
        return _union_branches(get_args(shape)[0])
    if get_origin(shape) in (Union, UnionType):
        return [
            option
            for branch in get_args(shape)
            if branch is not NoneType
            for option in _union_branches(branch)
        ]
    return [shape]


def _branch_names(option: Any) -> list[Any]:
    """Return the names by which pydantic may call a union's branch: its class and its tags."""
    if not _is_model(option):
        return []
    declared = [field.annotation for field in option.model_fields.values()]
    return [
        option.__name__,
        *(tag for each in declared if get_origin(each) is Literal for tag in get_args(each)),
    ]


def _child_type(shape: Any, step: str | int) -> Any:
    if _is_model(shape):
        fields = shape.model_fields.items()
        return next((field.annotation for name, field in fields if step in (name, field.alias)), Any)
    parts = [part for part in get_args(shape) if part is not Ellipsis]
    return parts[-1] if parts else Any


def _is_model(shape: Any) -> bool:
    return get_origin(shape) is None and isinstance(shape, type) and issubclass(shape, BaseModel)
