"""`commonwatt demo`."""

import sys
import threading
from contextlib import closing
from datetime import date, timedelta

from pydantic import ValidationError

from commonwatt.schema import Refused
from commonwatt_adapters.cli.narration import Narrator
from commonwatt_adapters.cli.screen import say
from commonwatt_adapters.cli.stopping import stop_on_signal
from commonwatt_adapters.config import Influx
from commonwatt_adapters.influx.server import InfluxServer
from commonwatt_adapters.simulation.demo import Demo, demo, first_day

# On a terminal, a run is slowed to about this long, so that it can be followed.
WATCHED_SECONDS = 20


def show_demo(mechanism: str, days: int, first: date | None, influx: str | None, *, stay: bool) -> None:
    stop, first = stop_on_signal(), first or first_day(days)
    if not date(2000, 1, 1) <= first <= date(2100, 1, 1):
        raise Refused(f"--from is {first}; choose a day between 2000 and 2100")
    with demo(mechanism, first, _influx(influx) if influx else None) as simulation:
        lived = simulation.config.calendar.days(first, first + timedelta(days=days - 1))
        narrator = Narrator(simulation.config, simulation.service, lived)
        narrator.introduce()
        pause = WATCHED_SECONDS / sum(day.slots for day in lived) if sys.stdout.isatty() else 0
        for _ in simulation.live(lived):
            narrator.tell_the_news()
            if stop.wait(pause):
                return
        narrator.conclude()
        _require_success(simulation)
        if stay:
            _stay(simulation, stop)


def _influx(url: str) -> Influx:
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
        raise Refused("a job of the daemon failed; the log above has the cause")
    if service.copier and service.copier.problem:
        raise Refused(service.copier.problem)


def _stay(simulation: Demo, stop: threading.Event) -> None:
    say(
        f"The broker stays up on port {simulation.config.mqtt.port} with its retained topics. Ctrl-C ends it."
    )
    while not stop.wait(0.2):
        pass
