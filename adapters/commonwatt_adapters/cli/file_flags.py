"""These flags say how to read a file. They mean the same on every command that reads one."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any, Literal

from typer import Option

from commonwatt_adapters.sources.files.meters.hints import Hints

PANEL = "Only where the file leaves it open, or is misread"


def _flag(kind: Any, metavar: str, meaning: str, **more: Any) -> Any:
    return Annotated[kind | None, Option(metavar=metavar, help=meaning, rich_help_panel=PANEL, **more)]


def _one_of(choices: str, meaning: str) -> Any:
    return _flag(Literal[tuple(choices.split("|"))], choices, meaning, case_sensitive=False)


FLAGS = {
    "member": Annotated[str | None, Option(metavar="ID", help="Whose file it is, or whose rows to take.")],
    "metering_point": _flag(str, "ID|all", "Which of the file's metering points to take."),
    "stamps": _one_of("start|end", "Whether the times start or end their intervals."),
    "minutes": _flag(int, "N", "The length of an interval.", min=1),
    "unit": _one_of("Wh|kWh|MWh|W|kW|MW", "The unit of the values; for prices, what they are per."),
    "direction": _one_of("import|export|net", "What the values are; net is positive when drawn."),
    "values": _one_of("intervals|registers", "Registers are a meter's running totals."),
    "column": _flag(list[str], "NAME", "The column to read, or a part of its name. Repeatable."),
    "sheet": _flag(str, "NAME", "The sheet or the packed file to read, or a part of its name."),
    "dates": _one_of("dmy|mdy|ymd", "The order of day, month and year."),
    "decimal": _one_of("point|comma", "The decimal mark."),
    "timezone": _flag(str, "ZONE", "The zone of times without an offset, such as UTC."),
    "encoding": _flag(str, "NAME", "The text's encoding, such as cp1250."),
}


def with_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter `hints` with one flag for each of its fields."""

    @wraps(command)
    def flagged(**given: Any) -> None:
        said = {name: given.pop(name) for name in FLAGS}
        said["column"] = tuple(said["column"] or ())
        command(**given, hints=Hints(**said))

    own = [each for each in signature(command).parameters.values() if each.name != "hints"]
    added = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in FLAGS.items()
    ]
    flagged.__signature__ = signature(command).replace(parameters=own + added)  # type: ignore[attr-defined]
    flagged.__annotations__ = {each.name: each.annotation for each in own + added}
    return flagged
