"""The commands and their flags. Each imports its work only when it runs, so that `--help` answers at once."""

import logging
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Exit, Option, Typer

from commonwatt_adapters.cli.file_flags import with_file_flags
from commonwatt_adapters.cli.flags import (
    AsJson,
    ConfigPath,
    Mechanism,
    MeterPath,
    MonthFlag,
    Workers,
    day_flag,
    days_flag,
    require_one,
)
from commonwatt_adapters.cli.help import Command, Commands
from commonwatt_adapters.sources.files.meters.hints import Hints

app = Typer(
    cls=Commands,
    help="Runs an energy community from meter to bill. To see it work: commonwatt demo",
    epilog="For a command's flags: commonwatt COMMAND --help",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
)
set_up, operate, bill, keep, study = (
    partial(app.command, cls=Command, rich_help_panel=title)
    for title in ("Set up", "Operate", "Bill a month", "Keep the data", "Study, with no service")
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"commonwatt {version('commonwatt')}")
        raise Exit


@app.callback()
def _prepare(
    _: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    from commonwatt_adapters.service.logs import configure_logs

    configure_logs(logging.ERROR)


@set_up()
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


@set_up()
def init(
    path: Annotated[Path, Argument(metavar="CONFIG", help="The file to write.")] = Path("commonwatt.yaml"),
    mechanism: Mechanism = "sharing",
) -> None:
    """Write a commented configuration to start from."""
    from commonwatt_adapters.cli.init import write_example

    write_example(path, mechanism)


@set_up()
def check(config: ConfigPath) -> None:
    """Validate a configuration and try its connections."""
    from commonwatt_adapters.cli.check import check_config

    check_config(config)


@set_up()
def probe(
    target: Annotated[str, Argument(metavar="URL|CONFIG", help="mqtt://host:1883, or a configuration file.")],
    seconds: Annotated[float, Option(min=0.1, max=86400, metavar="N", help="How long to listen.")] = 65,
) -> None:
    """Find the gateways on a broker, and print their settings."""
    from commonwatt_adapters.cli.probe import probe

    probe(target, seconds)


@set_up("import")
@with_file_flags
def import_file(
    config: ConfigPath,
    file: Annotated[
        Path, Argument(metavar="FILE", help="A utility's export, a plain meter file, prices or a forecast.")
    ],
    kind: Annotated[
        Literal["readings", "prices", "forecast"] | None,
        Option(
            "--as", metavar="readings|prices|forecast", help="What the file holds; by default as it looks."
        ),
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Say what the file holds, and store nothing.")] = False,
    *,
    hints: Hints,
) -> None:
    """Store a file of readings, prices or a solar forecast."""
    from commonwatt_adapters.cli.importing import store_file

    store_file(config, file, hints, kind, dry_run=dry_run)


@operate()
def run(
    config: ConfigPath,
    ingest: Annotated[
        str | None,
        Option(metavar="PART", help="With mqtt.ingest_parts: only store this part's readings, such as 2/4."),
    ] = None,
) -> None:
    """Run the service until it is stopped."""
    from commonwatt_adapters.cli.stopping import leave_at_once, start_again, stop_on_signal

    stop = stop_on_signal()  # Before the slow imports, so that an early signal is a clean stop too.
    from commonwatt_adapters.configuration.config import load_config
    from commonwatt_adapters.host.clocks import SystemClock
    from commonwatt_adapters.service.logs import configure_logs

    configure_logs(logging.INFO)
    if ingest is None:
        from commonwatt_adapters.service.running import run_until

        run_until(stop, load_config(config), SystemClock())
    else:
        from commonwatt_adapters.service.ingest import ingest_until

        ingest_until(stop, load_config(config), ingest, SystemClock())
    if not stop.is_set():
        start_again()
    leave_at_once()


@operate()
def status(
    config: ConfigPath,
    as_json: AsJson = False,
    check: Annotated[
        bool, Option("--check", help="Exit with 1 if the service is down or anything needs attention.")
    ] = False,
) -> None:
    """Say whether today is going well."""
    from commonwatt_adapters.cli.status import show_status

    if not show_status(config, as_json=as_json) and check:
        raise Exit(1)


@operate()
def meters(config: ConfigPath, month: MonthFlag, as_json: AsJson = False) -> None:
    """List a month's silent meters, spikes, leaps and estimates."""
    from commonwatt_adapters.cli.meters import show_meters

    show_meters(config, month, as_json=as_json)


@operate()
def review(
    config: ConfigPath,
    ids: Annotated[
        list[str] | None,
        Argument(metavar="ID...", help="What to accept, refuse or show; as the list names it."),
    ] = None,
    accept: Annotated[bool, Option("--accept", help="Bill these. That cannot be undone.")] = False,
    refuse: Annotated[bool, Option("--refuse", help="Leave these off all bills, for good.")] = False,
    by: Annotated[
        str | None, Option(metavar="NAME", help="Who decides; by default your user name on this machine.")
    ] = None,
    decided: Annotated[bool, Option("--decided", help="List past decisions instead.")] = False,
    month: Annotated[
        str | None, Option(metavar="YYYY-MM", help="List only what bears on this month.")
    ] = None,
    brief: Annotated[
        bool, Option("--brief", help="Leave out the money, which takes time to work out.")
    ] = False,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """List, accept or refuse readings that would change the past."""
    if accept or refuse or decided:
        require_one(accept=accept, refuse=refuse, decided=decided)
    from commonwatt_adapters.cli import review as reviewing
    from commonwatt_adapters.cli.inputs import configured

    settings, named = configured(config, workers), ids or []
    if accept or refuse:
        reviewing.decide(settings, named, by, accepted=accept, as_json=as_json)
    elif decided:
        reviewing.show_decisions(settings, month, as_json=as_json)
    else:
        reviewing.show_items(settings, named, month, brief=brief, as_json=as_json)


@operate()
def forecasts(
    config: ConfigPath,
    days: Annotated[int, days_flag("How many days to look back.")] = 30,
    as_json: AsJson = False,
) -> None:
    """Show how good the forecasts have been."""
    from commonwatt_adapters.cli.forecasts import show_track_record

    show_track_record(config, days, as_json=as_json)


@operate()
def token(
    config: ConfigPath,
    operator: Annotated[bool, Option("--operator", help="Make one that opens everything.")] = False,
    member: Annotated[str | None, Option(metavar="ID", help="Make one for this member's own page.")] = None,
    metrics: Annotated[bool, Option("--metrics", help="Make one that opens only /metrics.")] = False,
    label: Annotated[str, Option(metavar="TEXT", help="What the new token is for.")] = "",
    listing: Annotated[bool, Option("--list", help="List the tokens.")] = False,
    revoke: Annotated[int | None, Option(metavar="ID", help="Revoke this token.")] = None,
    as_json: AsJson = False,
) -> None:
    """Make, list or revoke tokens for the pages and the API."""
    require_one(operator=operator, member=member, metrics=metrics, list=listing, revoke=revoke)
    from commonwatt_adapters.cli import tokens

    if revoke is not None:
        tokens.revoke_token(config, revoke, as_json=as_json)
    elif listing:
        tokens.list_tokens(config, as_json=as_json)
    else:
        tokens.issue_token(config, member, label, metrics=metrics, as_json=as_json)


@operate("mqtt-login")
def mqtt_login(
    config: ConfigPath,
    operator: Annotated[bool, Option("--operator", help="Make one that may use every topic.")] = False,
    member: Annotated[str | None, Option(metavar="ID", help="Make one for this member's gateways.")] = None,
    listing: Annotated[bool, Option("--list", help="List the logins.")] = False,
    revoke: Annotated[str | None, Option(metavar="USER", help="Revoke this login.")] = None,
    as_json: AsJson = False,
) -> None:
    """Make, list or revoke gateways' logins for the broker."""
    require_one(operator=operator, member=member, list=listing, revoke=revoke)
    from commonwatt_adapters.cli import mqtt_logins

    if revoke is not None:
        mqtt_logins.revoke_login(config, revoke, as_json=as_json)
    elif listing:
        mqtt_logins.list_logins(config, as_json=as_json)
    else:
        mqtt_logins.issue_login(config, member, as_json=as_json)


@bill()
def settle(
    config: ConfigPath,
    month: MonthFlag,
    final: Annotated[bool, Option("--final", help="Close the month. Its bills then never change.")] = False,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Preview a month's bills, or close the month."""
    from commonwatt_adapters.cli.inputs import configured
    from commonwatt_adapters.cli.settle import show_month

    show_month(configured(config, workers), month, final=final, as_json=as_json)


@bill()
def statements(
    config: ConfigPath,
    month: MonthFlag,
    member: Annotated[str | None, Option(metavar="ID", help="Only this member's.")] = None,
    output: Annotated[Path, Option(metavar="PATH", help="The folder to write to.")] = Path("statements"),
    workers: Workers = None,
) -> None:
    """Write a month's statements as HTML, PDF and CSV."""
    from commonwatt_adapters.cli.inputs import configured
    from commonwatt_adapters.cli.statements import write_statements

    write_statements(configured(config, workers), month, member, output)


@bill()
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
    from commonwatt_adapters.cli.inputs import configured

    explain_bill(configured(config, workers), month, member, line, day and day.date(), as_json=as_json)


@bill()
def verify(config: ConfigPath, month: MonthFlag, workers: Workers = None, as_json: AsJson = False) -> None:
    """Work a closed month out again, to the cent."""
    from commonwatt_adapters.cli.inputs import configured
    from commonwatt_adapters.cli.verify import verify_month

    verify_month(configured(config, workers), month, as_json=as_json)


@keep()
def export(
    config: ConfigPath,
    what: Annotated[
        Literal["readings", "rejected"],
        Argument(metavar="readings|rejected", help="The readings, or the messages that could not be used."),
    ],
) -> None:
    """Print the readings or the rejected messages as CSV."""
    from commonwatt_adapters.cli.export import export_csv

    export_csv(config, what)


@keep()
def backup(
    config: ConfigPath,
    file: Annotated[Path, Argument(metavar="FILE", help="A new file. The service may keep running.")],
) -> None:
    """Copy the ledger, which holds all readings and bills."""
    from commonwatt_adapters.cli.backups import write_backup

    write_backup(config, file)


@keep()
def restore(config: ConfigPath, file: Annotated[Path, Argument(metavar="FILE", help="A backup.")]) -> None:
    """Go back to a backup, and keep the present ledger aside."""
    from commonwatt_adapters.cli.backups import restore_backup

    restore_backup(config, file)


@keep("move-ledger")
def move(config: ConfigPath) -> None:
    """Move the ledger from SQLite to PostgreSQL, at ledger.url."""
    from commonwatt_adapters.cli.backups import move_ledger

    move_ledger(config)


@study()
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
    from commonwatt_adapters.cli.inputs import configured
    from commonwatt_adapters.cli.meter_files import recorded
    from commonwatt_adapters.cli.replay import show_replay

    settings, days = configured(config, workers), (first.date(), last.date())
    show_replay(settings, recorded(settings, file, hints), days, as_json=as_json)


@study()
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
    from commonwatt_adapters.cli.compare.options import CompareOptions
    from commonwatt_adapters.cli.inputs import configured

    days = first and first.date(), last and last.date()
    sweeps = {"--incentives": incentives, "--gammas": gammas, "--envelopes": envelopes}
    wishes = CompareOptions(file, hints, *days, sweeps, sweep_days, output)
    show_comparison(configured(config, workers), wishes, as_json=as_json)


@study()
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
