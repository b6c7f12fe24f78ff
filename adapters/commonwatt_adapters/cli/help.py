"""This module lays out `--help`. Typer makes groups only in its rich mode, which is slow and draws boxes."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        rows = ((_panel(each), name.ljust(width), each.help or "") for name, each in self.commands.items())
        _write_sections(rows, formatter)


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """List everything that must be given, so that the usage line can be copied."""
        needed = (each for each in self.params if each.required or is_argument(each))
        return [*(usage_of(each) if each.required else f"[{usage_of(each)}]" for each in needed), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_sections(map(_row, self.params), formatter)


def _row(param: Any) -> tuple[str, str, str]:
    default = f" Default: {param.default}" if param.default else ""
    title = "Arguments" if is_argument(param) else _panel(param) or "Options"
    return title, usage_of(param), f"{param.help or ''}{default}"


def usage_of(param: Any) -> str:
    """Return a parameter as it is typed, such as `--month YYYY-MM`."""
    return " ".join(filter(None, ["" if is_argument(param) else param.opts[0], param.metavar]))


def is_argument(param: Any) -> bool:
    return bool(param.param_type_name == "argument")


def _panel(item: Any) -> str:
    return str(item.rich_help_panel or "")


def _write_sections(rows: Iterable[tuple[str, str, str]], formatter: Any) -> None:
    sections = defaultdict(list)
    for title, name, meaning in rows:
        sections[title].append((name, meaning))
    for title, entries in sections.items():
        with formatter.section(title):
            formatter.write_dl(entries)
