"""These commands help to set a community up."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from commonwatt_adapters.cli.flags import (
    ConfigPath,
    Mechanism,
    day_flag,
    days_flag,
)


def demo(
    mechanism: Mechanism = "coupon",
    days: Annotated[int, days_flag("How many days to simulate.")] = 2,
    exit_when_done: Annotated[
        bool, Option("--exit", help="Stop when the days are done, and the pages too.")
    ] = False,
    influx: Annotated[str | None, Option(metavar="URL", help="Also log to this InfluxDB 1.x.")] = None,
    first: Annotated[
        datetime | None, day_flag("--from", "The first day; by default one in April 2025.")
    ] = None,
) -> None:
    """Watch a simulated community run across a month end."""
    from commonwatt_adapters.cli.demo import show_demo

    show_demo(mechanism, days, first and first.date(), influx, stay=not exit_when_done)


def init(
    path: Annotated[Path, Argument(metavar="CONFIG", help="The file to write.")] = Path("commonwatt.yaml"),
    mechanism: Mechanism = "sharing",
) -> None:
    """Write a commented configuration to start from."""
    from commonwatt_adapters.cli.init import write_example

    write_example(path, mechanism)


def check(config: ConfigPath) -> None:
    """Validate a configuration and try its connections."""
    from commonwatt_adapters.cli.check import check_config

    check_config(config)


def probe(
    target: Annotated[str, Argument(metavar="URL|CONFIG", help="mqtt://host:1883, or a configuration file.")],
    seconds: Annotated[float, Option(min=0.1, max=86400, metavar="N", help="How long to listen.")] = 65,
) -> None:
    """Find the gateways on a broker, and print their settings."""
    from commonwatt_adapters.cli.probe import probe

    probe(target, seconds)
