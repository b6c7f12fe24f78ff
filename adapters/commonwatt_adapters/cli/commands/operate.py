"""These commands run the service and look after it from day to day."""

import gc
import logging
from functools import partial
from typing import Annotated

from typer import Argument, Exit, Option

from commonwatt_adapters.cli.flags import (
    AsJson,
    ConfigPath,
    MonthFlag,
    Workers,
    days_flag,
    require_one,
)


def run(
    config: ConfigPath,
    ingest: Annotated[
        str | None,
        Option(metavar="PART", help="With mqtt.ingest_parts: only store this part's readings, such as 2/4."),
    ] = None,
) -> None:
    """Run the service until it is stopped."""
    gc.disable()  # The imports make no garbage, and collecting during them delays the first reading.
    from commonwatt_adapters.cli.stopping import exit_immediately, restart_process, stop_on_signal

    stop = stop_on_signal()  # Before the slow imports, so that an early signal is a clean stop too.
    from commonwatt_adapters.configuration.config import read_config
    from commonwatt_adapters.host.clocks import SystemClock
    from commonwatt_adapters.service.logs import configure_logs

    configure_logs(logging.INFO)
    if ingest is None:
        from commonwatt_adapters.service.running import run_until

        serve = partial(run_until, stop, config)
    else:
        from commonwatt_adapters.service.ingest import ingest_until

        serve = partial(ingest_until, stop, read_config(config), ingest)
    gc.freeze()
    gc.enable()
    serve(SystemClock())
    if not stop.is_set():
        restart_process()
    exit_immediately()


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


def meters(config: ConfigPath, month: MonthFlag, as_json: AsJson = False) -> None:
    """List a month's silent meters, spikes, leaps and estimates."""
    from commonwatt_adapters.cli.meters import show_meters

    show_meters(config, month, as_json=as_json)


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
    from commonwatt_adapters.cli.inputs import load_with_workers

    settings, named = load_with_workers(config, workers), ids or []
    if accept or refuse:
        reviewing.decide(settings, named, by, accepted=accept, as_json=as_json)
    elif decided:
        reviewing.show_decisions(settings, month, as_json=as_json)
    else:
        reviewing.show_items(settings, named, month, brief=brief, as_json=as_json)


def forecasts(
    config: ConfigPath,
    days: Annotated[int, days_flag("How many days to look back.")] = 30,
    as_json: AsJson = False,
) -> None:
    """Show how good the forecasts have been."""
    from commonwatt_adapters.cli.forecasts import show_track_record

    show_track_record(config, days, as_json=as_json)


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
