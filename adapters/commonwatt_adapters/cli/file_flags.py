"""The flags that say how to read a file. They mean the same on every command that reads one."""

from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any

from typer import Option

from commonwatt_adapters.files.meters.hints import Hints


def _one_of(name: str, choices: str, meaning: str) -> Any:
    options: Any = StrEnum(name, {f"n{n}": choice for n, choice in enumerate(choices.split())})  # type: ignore[misc]
    return Annotated[
        options | None, Option(metavar="|".join(choices.split()), case_sensitive=False, help=meaning)
    ]


def _text(metavar: str, meaning: str) -> Any:
    return Annotated[str | None, Option(metavar=metavar, help=meaning)]


FLAGS = {
    "member": _text("ID", "Whose file it is, or whose rows to take."),
    "meter": _text("ID|all", "Which of the file's metering points to take."),
    "stamps": _one_of("Stamps", "start end", "Whether the file's times start or end their intervals."),
    "minutes": Annotated[int | None, Option(min=1, metavar="N", help="The length of an interval.")],
    "unit": _one_of("Unit", "Wh kWh MWh W kW MW", "The unit of the values; for prices, what they are per."),
    "direction": _one_of(
        "Direction", "import export net", "What the values are; net is positive when drawn."
    ),
    "values": _one_of("Values", "intervals registers", "Whether the values are a meter's running totals."),
    "column": Annotated[
        list[str] | None,
        Option(metavar="NAME", help="The column to read, or a part of its name. Repeatable."),
    ],
    "sheet": _text("NAME", "The sheet or the packed file to read, or a part of its name."),
    "dates": _one_of("Dates", "dmy mdy ymd", "The order of day, month and year."),
    "decimal": _one_of("Decimal", "point comma", "The decimal mark."),
    "timezone": _text("ZONE", "Of times without an offset, such as UTC or Europe/Vienna."),
    "encoding": _text("NAME", "Of the text, such as cp1250."),
}


def with_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Shows a command's parameter `hints` as one flag for each of its fields."""

    @wraps(command)
    def flagged(**given: Any) -> None:
        said = {name: given.pop(name) for name in FLAGS}
        plain: dict[str, Any] = {
            name: value.value if isinstance(value, StrEnum) else value for name, value in said.items()
        }
        plain["column"] = tuple(said["column"] or ())
        command(**given, hints=Hints(**plain))

    own = [each for each in signature(command).parameters.values() if each.name != "hints"]
    added = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in FLAGS.items()
    ]
    flagged.__signature__ = signature(command).replace(parameters=own + added)  # type: ignore[attr-defined]
    flagged.__annotations__ = {each.name: each.annotation for each in own + added}
    return flagged
