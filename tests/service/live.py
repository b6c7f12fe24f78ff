"""The service's jobs and intake on a configuration file that the test edits, with a clock that it sets."""

import json

from commonwatt.in_force import fixed
from commonwatt.operations.daemon import Daemon
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.service.live_config import ConfigFile, LiveConfig
from commonwatt_adapters.sources.gateways.switchboard import Switchboard
from commonwatt_adapters.sources.mqtt.intake import Intake
from tests.bench import Bench
from tests.builders import description


class LiveBench(Bench):
    def __init__(self, folder, now, **changes):
        self.path, self.clock = folder / "elm.yaml", SimulatedClock(0)
        self.ledger = SqlLedger(folder / "var" / "ledger.sqlite", self.clock, durable=False)
        self.restart(now, **changes)

    def restart(self, now, **changes):
        self.write(**changes)
        file = ConfigFile(self.path)
        self.in_force = fixed(file.read())
        self.clock.instant = self.instant(now)
        self.in_force = LiveConfig(self.settings, file, self.ledger, self.clock)
        self.daemon = Daemon(self.in_force, self.ledger, self.clock)
        switchboard = Switchboard(self.in_force, self.ledger, self.clock.now())
        self.intake = Intake(self.in_force, self.ledger, switchboard)

    @property
    def settings(self):
        return self.in_force()

    def write(self, **changes):
        """A key that is given as None is left out."""
        said = description(**{"mechanism": {"kind": "sharing"}, "workers": 1, **changes})
        self.path.write_text(json.dumps({key: value for key, value in said.items() if value is not None}))

    def save(self, **changes):
        self.write(**changes)
        self.follow()

    def follow(self):
        self.in_force.follow()
        self.intake.store_held(self.clock.now())
