"""The demo runs a simulated community on a fast clock, through the real broker, daemon and ledger."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from commonwatt.calendar import SLOT_SECONDS, Day
from commonwatt.markets.market import Market
from commonwatt.schema import Refused
from commonwatt_adapters.configuration.config import Config, Http, Influx, Mqtt, example, read_config
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.host.sockets import free_port
from commonwatt_adapters.service.running import Service, connected
from commonwatt_adapters.simulation.devices import SimulatedDevices, UnsteeredDay
from commonwatt_adapters.simulation.gateways import PATIENCE_SECONDS, Gateways
from commonwatt_adapters.simulation.street import Street

MONTH_END = date(2025, 4, 30)
BACKLOG_DAYS = 14


def first_day(days: int) -> date:
    """Choose the first day so that the month ends half-way, or after a whole month in a long run."""
    return MONTH_END - timedelta(days=min((days + 1) // 2, MONTH_END.day) - 1)


class Demo:
    def __init__(self, config: Config, clock: SimulatedClock, service: Service, gateways: Gateways) -> None:
        self.config, self.service, self._clock, self._gateways = config, service, clock, gateways
        self._street, self._devices = Street(config), SimulatedDevices(config)

    def live(self, days: list[Day]) -> Iterator[None]:
        """Live through the days, and pause after each tick.

        The last is at the midnight that ends the days.
        """
        eve = self.config.calendar.after(days[0], -1)
        gate = eve.at(self.config.timetable.plan_at)
        self._send_backlog(days[0], 0, gate)
        self._send_outlook(days[0])
        self._tick(gate)
        yield
        self._send_backlog(days[0], gate, days[0].start)
        for day in days:
            yield from self._live_day(day)
        self._tick(days[-1].end)
        yield

    def go_on(self) -> Iterator[None]:
        """Go on for ever after `live` has ended."""
        while True:
            yield from self._live_day(self.config.calendar.day_at(self._clock.now()))

    def login_link(self, member: str | None = None) -> str:
        secret = self.service.ledger.tokens.issue(
            "member" if member else "operator", member, "Demo", time.time()
        )
        return f"{self.service.address}/login#{secret}"

    def _live_day(self, day: Day) -> Iterator[None]:
        price = self._gateways.coupon_price(day) if self._is_steered else None
        conditions = self._street.conditions(day, price)
        for slot in range(day.slots):
            if day.instant(slot) == day.at(self.config.timetable.plan_at):
                self._send_outlook(self.config.calendar.after(day))
            yield from self._live_slot(day, slot, conditions)

    @property
    def _is_steered(self) -> bool:
        """A market that only bills publishes no prices or set-points to wait for."""
        return isinstance(self.config.mechanism, Market)

    def _live_slot(self, day: Day, slot: int, conditions: UnsteeredDay) -> Iterator[None]:
        start = day.instant(slot)
        for car, visit in self._street.arrivals(day, slot).items():
            self._gateways.send_session(car, visit)
        self._tick(start)
        yield
        setpoints = self._gateways.setpoints(start) if self._is_steered else {}
        metered = self._devices.run(conditions, slot, self._street.obey(setpoints))
        if notice := self.config.mechanism.notice_seconds:
            self._tick(start + SLOT_SECONDS - notice)
        self._clock.instant = start + SLOT_SECONDS
        self._gateways.send_readings([(start, metered)])

    def _send_backlog(self, first: Day, start: int, end: int) -> None:
        """Send readings from before the community began, which forecasts need and nobody is billed for."""
        slots, self._clock.instant = [], end
        for day in (self.config.calendar.after(first, -back) for back in range(BACKLOG_DAYS, 0, -1)):
            conditions = self._street.conditions(day, None)
            for slot in range(max(day.slot(start), 0), min(day.slot(end), day.slots)):
                slots.append((day.instant(slot), self._devices.run(conditions, slot, {})))
                for car, visit in self._street.arrivals(day, slot).items():
                    self._gateways.send_session(car, visit)
        self._gateways.send_readings(slots)

    def _send_outlook(self, day: Day) -> None:
        for name, kw in self._street.forecasts_kw(day).items():
            self._gateways.send_series(f"forecast/{name}", day, kw)
        if self.config.mechanism.kind == "directrix":
            self._gateways.send_series("signal/directrix", day, self._street.directrix(day))
        if "envelope" in self.config.mechanism.topics:
            for member, kw in self._street.export_limits_kw(day).items():
                self._gateways.send_series(f"envelope/{member}", day, kw, "export_limit_kw")

    def _tick(self, instant: float) -> None:
        """The clock waits for the messages that are under way."""
        service, deadline = self.service, time.monotonic() + PATIENCE_SECONDS
        while service.intake.stored < self._gateways.sent:
            if time.monotonic() > deadline:
                raise Refused("the daemon has stopped storing the simulated readings")
            time.sleep(0.001)
        self._clock.instant = instant + self.config.timetable.dispatch_after_seconds
        service.daemon.tick()
        service.publisher.catch_up()
        if service.copier:
            service.copier.catch_up()


@contextmanager
def demo(
    mechanism: str, first: date, influx: Influx | None, close_after_hours: float | None = 0.0
) -> Iterator[Demo]:
    """Run the example community, on free ports and in a folder that is removed afterwards."""
    text = example(mechanism)
    with TemporaryDirectory(prefix="commonwatt-demo-") as folder:
        (path := Path(folder) / "demo.yaml").write_text(text, encoding="utf-8")
        config = read_config(path)
        changes = {
            "members": tuple(member.model_copy(update={"joined": first}) for member in config.members),
            "timetable": config.timetable.model_copy(update={"close_after_hours": close_after_hours}),
            "data_dir": Path(folder),
            "mqtt": Mqtt(port=free_port()),
            "http": Http(port=free_port()),
            "influx": influx,
        }
        config = config.changed(**changes)
        clock = SimulatedClock(config.calendar.day(first - timedelta(days=1)).at(config.timetable.plan_at))
        with (
            connected(config, clock, durable=False, refresh_seconds=1) as service,
            Gateways(config) as gateways,
        ):
            if not service.link.online.wait(PATIENCE_SECONDS):
                raise Refused("the daemon cannot reach its embedded broker")
            yield Demo(config, clock, service, gateways)
