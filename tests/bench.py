"""A daemon on a real ledger, with a clock that the test sets and messages that it hands in."""

import json
from datetime import datetime

from commonwatt.calendar import SLOT_SECONDS, Month, iso
from commonwatt.in_force import fixed
from commonwatt.operations.archive import Archive
from commonwatt.operations.daemon import Daemon
from commonwatt.operations.month_end import preview
from commonwatt.settings import Settings
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.sources.mqtt.intake import Delivery, Intake
from tests.builders import description


class Bench:
    """Times are local, such as "2025-06-04 16:00"."""

    def __init__(self, folder, now, **changes):
        self.clock = SimulatedClock(0)
        self.ledger = SqlLedger(folder / "ledger.sqlite", self.clock, durable=False)
        self.restart(now, **changes)

    def restart(self, now, **changes):
        self.settings = Settings.model_validate(description(**{"mechanism": {"kind": "sharing"}, **changes}))
        self.clock.instant = self.instant(now)
        self.daemon = Daemon(fixed(self.settings), self.ledger, self.clock)
        self.intake = Intake(fixed(self.settings), self.ledger)

    def instant(self, local):
        return int(datetime.fromisoformat(local).replace(tzinfo=self.settings.calendar.zone).timestamp())

    def iso(self, local):
        return iso(self.instant(local), self.settings.calendar.zone)

    def tick(self, now):
        self.clock.instant = (self.instant(now) if isinstance(now, str) else now) + 10
        self.daemon.tick()
        assert self.daemon.failures == 0

    def run(self, first, last):
        for instant in range(self.instant(first), self.instant(last) + 1, SLOT_SECONDS):
            self.tick(instant)

    def hear(self, topic, payload, **flags):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.intake.store([Delivery(f"commonwatt/elm/{topic}", payload, self.clock.now(), **flags)])

    def meter(self, meter, start, import_kwh=0, export_kwh=0, minutes=15, **flags):
        energy = {"import_kwh": import_kwh, "export_kwh": export_kwh}
        self.hear(f"meter/{meter}", {"start": self.iso(start), "minutes": minutes, **energy}, **flags)

    def series(self, topic, start, values, minutes=60):
        self.hear(topic, {"start": self.iso(start), "minutes": minutes, "values": values})

    def records(self, kind):
        return [entry.record for entry in self.ledger.find(kind)]

    def facts(self, day):
        day = self.settings.calendar.day_at(self.instant(day))
        return Archive(self.settings, self.ledger).facts(day)

    def totals(self, month):
        statement = preview(Archive(self.settings, self.ledger), Month.parse(month), self.clock.now())
        return {member: bill.total for member, bill in statement.members.items()}
