"""These commands study recorded days and case files, and need no service."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from commonwatt_adapters.cli.file_flags import with_file_flags
from commonwatt_adapters.cli.flags import (
    AsJson,
    ConfigPath,
    MeterPath,
    Workers,
    day_flag,
)
from commonwatt_adapters.sources.files.meters.hints import Hints


@with_file_flags
def replay(
    config: ConfigPath,
    file: MeterPath,
    first: Annotated[datetime, day_flag("--from", "The first day, such as 2025-04-01.")],
    last: Annotated[datetime, day_flag("--to", "The last day, which is included.")],
    workers: Workers = None,
    as_json: AsJson = False,
    *,
    hints: Hints,
) -> None:
    """Plan and bill recorded days, and store nothing."""
    from commonwatt_adapters.cli.inputs import load_with_workers
    from commonwatt_adapters.cli.meter_files import recorded
    from commonwatt_adapters.cli.replay import show_replay

    settings, days = load_with_workers(config, workers), (first.date(), last.date())
    show_replay(settings, recorded(settings, file, hints), days, as_json=as_json)


@with_file_flags
def compare(
    config: ConfigPath,
    file: MeterPath,
    first: Annotated[
        datetime | None,
        day_flag(
            "--from",
            "The first day; by default a week before --to, or a year for dynamic_nem and shared_storage.",
        ),
    ] = None,
    last: Annotated[
        datetime | None, day_flag("--to", "The last day, which is included; by default the file's.")
    ] = None,
    output: Annotated[Path, Option(metavar="PATH", help="The HTML file to write.")] = Path("comparison.html"),
    incentives: Annotated[
        str | None, Option(metavar="A,B,...", help="For sharing and directrix: incentives to try.")
    ] = None,
    gammas: Annotated[
        str | None, Option(metavar="A,B,...", help="For sharing and directrix: values of gamma to try.")
    ] = None,
    envelopes: Annotated[
        str | None, Option(metavar="A,B,...", help="For dynamic_nem: limits to try, in kW.")
    ] = None,
    sweep_days: Annotated[
        int | None, Option(min=0, metavar="N", help="The most days to try those on; 0 for none.")
    ] = None,
    workers: Workers = None,
    as_json: AsJson = False,
    *,
    hints: Hints,
) -> None:
    """Show what the market would be worth on recorded days."""
    from commonwatt_adapters.cli.compare import show_comparison
    from commonwatt_adapters.cli.inputs import load_with_workers
    from commonwatt_adapters.studies.inputs import CompareOptions

    days = first and first.date(), last and last.date()
    sweeps = {"--incentives": incentives, "--gammas": gammas, "--envelopes": envelopes}
    options = CompareOptions(file, hints, *days, sweeps, sweep_days, output)
    show_comparison(load_with_workers(config, workers), options, as_json=as_json)


def solve(
    case: Annotated[Path, Argument(metavar="CASE", help="A case file, a PGLib-UC .json or a MATPOWER .m.")],
    gap: Annotated[
        float | None,
        Option(metavar="FRACTION", help="Stop within this fraction of the best; 0.0001 by default."),
    ] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Stop after this long; 120 by default.")
    ] = None,
    outages: Annotated[
        bool, Option("--outages", help="For a MATPOWER file: withstand the loss of any one branch.")
    ] = False,
    susceptance: Annotated[
        Literal["series", "tap"] | None,
        Option(metavar="series|tap", help="For a MATPOWER file: x/(r^2+x^2), the default, or 1/(x*tap)."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Solve one case file, such as a day's plan."""
    from commonwatt_adapters.cli.solve import show_solution

    show_solution(case, gap, time_limit, as_json=as_json, susceptance=susceptance, outages=outages)
