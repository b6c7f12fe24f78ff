"""A replay runs the whole daemon over recorded readings, in a scratch ledger.

Homes use and make what was recorded, unless a set-point tells them otherwise. The configuration's batteries,
cars and loads are simulated on top of that. All follow their set-points exactly.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from commonwatt.assets.simulation import DeviceReading
from commonwatt.calendar import SLOT_HOURS, SLOT_SECONDS, Day, Month
from commonwatt.executor import Executor
from commonwatt.forecasting.average import HISTORY_DAYS
from commonwatt.in_force import fixed
from commonwatt.metering.energy import MWH_PER_KWH, Energy
from commonwatt.metering.readings import Readings, readings
from commonwatt.operations.archive import Archive
from commonwatt.operations.billing import Progress, settle_month
from commonwatt.operations.closed_months import closed_month
from commonwatt.operations.daemon import Daemon
from commonwatt.operations.records import Dispatched, Learned, PlanPublished
from commonwatt.schema import Refused
from commonwatt.settings import Settings
from commonwatt.settlement.statement import Statement
from commonwatt.solver.outcome import Outcome
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.outputs.mqtt.outgoing import setpoint
from commonwatt_adapters.simulation.devices import SimulatedDevices, UnsteeredDay
from commonwatt_adapters.simulation.recorded import Recorded


@dataclass(frozen=True)
class Replayed:
    statements: list[Statement]
    """One for each month that the days touch, with only those days in it."""
    plans: dict[date, Outcome]
    dispatches: list[Outcome]
    lessons: int


def replay(
    settings: Settings,
    recorded: Recorded,
    first: date,
    last: date,
    executor: Executor,
    progress: Progress = iter,
) -> Replayed:
    days = recorded.days(first, last)
    settings = _billing_only(settings, first, last)
    clock = SimulatedClock(settings.calendar.after(days[0], -1).at(settings.timetable.plan_at))
    with (
        TemporaryDirectory(prefix="commonwatt-replay-") as folder,
        SqlLedger(Path(folder) / "ledger.sqlite", clock, durable=False) as ledger,
    ):
        run = _Run(settings, recorded, ledger, clock, executor)
        run.plan_the_first(days[0])
        for day in progress(days):
            run.live(day)
        run.tick(days[-1].end + SLOT_SECONDS)
        return Replayed(
            statements=[run.statement(month) for month in sorted({Month.of(day.date) for day in days})],
            plans={entry.record.day: entry.record.outcome for entry in ledger.find(PlanPublished)},
            dispatches=[entry.record.dispatch.outcome for entry in ledger.find(Dispatched)],
            lessons=len(ledger.find(Learned)),
        )


class _Run:
    def __init__(
        self,
        settings: Settings,
        recorded: Recorded,
        ledger: SqlLedger,
        clock: SimulatedClock,
        executor: Executor,
    ) -> None:
        self._settings, self._recorded, self._ledger, self._clock = settings, recorded, ledger, clock
        self._daemon, self._devices = (
            Daemon(fixed(settings), ledger, clock, executor),
            SimulatedDevices(settings),
        )
        self._archive = Archive(settings, ledger, executor)

    def plan_the_first(self, day: Day) -> None:
        """Plan the first day at the gate on the day before, from only the readings up to then."""
        gate, history = int(self._clock.now()), self._settings.calendar.after(day, -HISTORY_DAYS).start
        self._take_in(history, gate)
        self.tick(gate)
        self._take_in(gate, day.start)

    def live(self, day: Day) -> None:
        conditions, recorded = self._conditions(day), self._recorded.by_meter(day)
        meters = {name: self._settings.meters_of(name, day.date) for name in self._settings.by_id}
        for slot in range(day.slots):
            start = day.instant(slot)
            self.tick(start)
            dispatched = self._ledger.latest(Dispatched, start, start + SLOT_SECONDS)
            orders = dispatched.record.dispatch.orders if dispatched else {}
            metered = self._devices.run(conditions, slot, {name: setpoint(o) for name, o in orders.items()})
            if notice := self._settings.mechanism.notice_seconds:
                self.tick(start + SLOT_SECONDS - notice)
            self._clock.instant = start + SLOT_SECONDS
            by_meter = _by_meter(meters, metered, recorded, slot)
            self._ledger.store({meter: _reading(start, each) for meter, each in by_meter})

    def tick(self, instant: float) -> None:
        self._clock.instant = instant + self._settings.timetable.dispatch_after_seconds
        self._daemon.tick()
        if self._daemon.failures:
            raise Refused("a job of the daemon failed, so the replay stops; the log above has the cause")

    def statement(self, month: Month) -> Statement:
        if final := closed_month(self._ledger, self._settings, month):
            return final.statement
        return settle_month(self._archive, month, self._clock.now())

    def _take_in(self, start: int, end: int) -> None:
        self._ledger.store(self._recorded.ending_in(start, end), packed=True)

    def _conditions(self, day: Day) -> UnsteeredDay:
        """Storage that was recorded is taken out of its connection, since it is simulated anew."""
        facts = self._recorded.facts(day)
        kw = dict(zip(facts.energy.ids, facts.energy.net_kw, strict=True))
        for member in self._settings.members:
            for store in (asset for asset in member.assets if not asset.is_forecast):
                kw[member.id] = kw[member.id] - np.nan_to_num(kw[store.id])
        return UnsteeredDay(kw, facts.stays, day)


def _billing_only(settings: Settings, first: date, last: date) -> Settings:
    """The days before are history for the forecasts, and nobody is billed for them."""
    members = [
        member.model_copy(update={"joined": joined, "left": left})
        for member in settings.members
        if (joined := max(member.joined or first, first)) <= (left := min(member.left or last, last))
    ]
    return settings.changed(members=tuple(members))


def _by_meter(
    meters: Mapping[str, Sequence[str]], metered: Mapping[str, DeviceReading], recorded: Energy, slot: int
) -> Iterator[tuple[str, DeviceReading]]:
    """Yield a slot's readings by meter. What was simulated is added to a member's first metering point.

    Their others show what was recorded. So do all, while one is silent and nothing can be simulated.
    """
    for name, own in meters.items():
        shown = {meter: float(recorded.kw(meter)[slot]) for meter in own} if len(own) > 1 else {}
        if name in metered and own:
            shown.pop(own[0], None)
            yield own[0], metered[name]._replace(kw=metered[name].kw - sum(shown.values()))
        yield from ((meter, DeviceReading(kw)) for meter, kw in shown.items() if not np.isnan(kw))


def _reading(start: int, metered: DeviceReading) -> Readings:
    mwh = round(metered.kw * SLOT_HOURS * MWH_PER_KWH)
    return readings(start, SLOT_SECONDS, max(mwh, 0), max(-mwh, 0), soc=metered.soc)
