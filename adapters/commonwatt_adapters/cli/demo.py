"""This module carries out `commonwatt demo`."""

import os
import sys
import threading
import webbrowser
from contextlib import closing
from datetime import date, timedelta

from pydantic import ValidationError

from commonwatt.schema import Refused
from commonwatt_adapters.cli.narration import Narrator
from commonwatt_adapters.cli.screen import say
from commonwatt_adapters.cli.stopping import stop_on_signal
from commonwatt_adapters.configuration.config import Influx
from commonwatt_adapters.outputs.influx.server import InfluxServer
from commonwatt_adapters.simulation.demo import Demo, demo, first_day
from commonwatt_adapters.views.member import cars_of

# On a terminal, a run is slowed to about this long, so that it can be followed.
PACED_SECONDS = 20
SLOT_PAUSE_SECONDS = 1


def show_demo(mechanism: str, days: int, first: date | None, influx: str | None, *, stay: bool) -> None:
    stop, first = stop_on_signal(), first or first_day(days)
    if not date(2000, 1, 1) <= first <= date(2100, 1, 1):
        raise Refused(f"--from is {first}; choose a day between 2000 and 2100")
    with demo(mechanism, first, _checked_influx(influx) if influx else None) as simulation:
        simulated = simulation.config.calendar.days(first, first + timedelta(days=days - 1))
        narrator = Narrator(simulation.config, simulation.service, simulated)
        narrator.introduce()
        links = _print_login_links(simulation, may_open=stay)
        pause = PACED_SECONDS / sum(day.slots for day in simulated) if sys.stdout.isatty() else 0
        for _ in simulation.live(simulated):
            narrator.print_new_records()
            if stop.wait(pause):
                return
        narrator.conclude()
        _require_success(simulation)
        if stay:
            _run_until_stopped(simulation, links, stop)


def _checked_influx(url: str) -> Influx:
    try:
        settings = Influx.model_validate({"url": url})
    except ValidationError:
        raise Refused("--influx must have the form http://host:8086") from None
    with closing(InfluxServer(settings)) as server:
        server.try_writing()
    return settings


def _require_success(simulation: Demo) -> None:
    service = simulation.service
    if service.daemon.failures:
        raise Refused("a job of the service failed; the log above has the cause")
    if service.copier and service.copier.problem:
        raise Refused(service.copier.problem)


def _print_login_links(simulation: Demo, *, may_open: bool) -> str:
    """Print and return links to the pages. Their tokens open only this simulation, and end with it."""
    member = next((m for m in simulation.config.members if cars_of(m)), simulation.config.members[0])
    link = simulation.login_link()
    links = f"The operator's pages: {link}\nA member's page:      {simulation.login_link(member.id)}"
    print(links, flush=True)
    has_screen = sys.platform != "linux" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
    if may_open and has_screen and sys.stdout.isatty():
        threading.Thread(target=webbrowser.open, args=[link], daemon=True).start()
    return links


def _run_until_stopped(simulation: Demo, links: str, stop: threading.Event) -> None:
    say(f"The community lives on, with its broker on port {simulation.config.mqtt.port}. Ctrl-C ends it.")
    print(links, flush=True)
    for _ in simulation.go_on():
        if stop.wait(SLOT_PAUSE_SECONDS):
            return
