"""These commands bill a month and account for its bills."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from commonwatt_adapters.cli.flags import (
    AsJson,
    ConfigPath,
    MonthFlag,
    Workers,
    day_flag,
)


def settle(
    config: ConfigPath,
    month: MonthFlag,
    final: Annotated[bool, Option("--final", help="Close the month. Its bills then never change.")] = False,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Preview a month's bills, or close the month."""
    from commonwatt_adapters.cli.inputs import load_with_workers
    from commonwatt_adapters.cli.settle import show_month

    show_month(load_with_workers(config, workers), month, final=final, as_json=as_json)


def statements(
    config: ConfigPath,
    month: MonthFlag,
    member: Annotated[str | None, Option(metavar="ID", help="Only this member's.")] = None,
    output: Annotated[Path, Option(metavar="PATH", help="The folder to write to.")] = Path("statements"),
    workers: Workers = None,
) -> None:
    """Write a month's statements as HTML, PDF and CSV."""
    from commonwatt_adapters.cli.inputs import load_with_workers
    from commonwatt_adapters.cli.statements import write_statements

    write_statements(load_with_workers(config, workers), month, member, output)


def explain(
    config: ConfigPath,
    month: MonthFlag,
    member: Annotated[str, Option(metavar="ID", help="Whose bill.")],
    line: Annotated[str | None, Option(metavar="NAME", help="Only this line, such as energy.")] = None,
    day: Annotated[datetime | None, day_flag("--day", "Show this day's quarter-hours and readings.")] = None,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Trace a member's bill to its rules and readings."""
    from commonwatt_adapters.cli.explain import explain_bill
    from commonwatt_adapters.cli.inputs import load_with_workers

    explain_bill(load_with_workers(config, workers), month, member, line, day and day.date(), as_json=as_json)


def verify(config: ConfigPath, month: MonthFlag, workers: Workers = None, as_json: AsJson = False) -> None:
    """Work a closed month out again, to the cent."""
    from commonwatt_adapters.cli.inputs import load_with_workers
    from commonwatt_adapters.cli.verify import verify_month

    verify_month(load_with_workers(config, workers), month, as_json=as_json)
