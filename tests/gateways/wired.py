"""An intake with gateways on a real ledger. Times are seconds after noon in Vienna on 4 June 2025."""

import json

from commonwatt.in_force import fixed
from commonwatt.metering.readings import ABSENT, is_register
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.configuration.config import Config
from commonwatt_adapters.host.clocks import SimulatedClock
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.sources.gateways.switchboard import Switchboard
from commonwatt_adapters.sources.mqtt.intake import Intake
from tests.builders import description

NOON = 1749031200


def configured(**changes):
    return Config.model_validate(description(mechanism={"kind": "sharing"}, **changes))


class Wired:
    def __init__(self, folder, noon=NOON, **gateway):
        self.config, self.noon = configured(gateways=[{"meter": "ash", "topic": "d", **gateway}]), noon
        self.ledger = SqlLedger(folder / "ledger.sqlite", SimulatedClock(noon), durable=False)
        self.restart(-60)

    def restart(self, at):
        self.connected_at = self.noon + at
        self.intake = Intake(
            fixed(self.config), self.ledger, Switchboard(fixed(self.config), self.ledger, self.connected_at)
        )

    def hear(self, at, messages, **flags):
        batch = []
        for topic, said in messages.items():
            payload = (said if isinstance(said, str) else json.dumps(said)).encode()
            whole = f"d/{topic}".rstrip("/")
            batch.append(Delivery(whole, payload, self.noon + at, connected_at=self.connected_at, **flags))
        self.intake.store(batch)

    def registers(self):
        """Time, import and export in kWh, and "estimated" where the time is."""
        self.intake.store_held(float("inf"))
        stored = self.ledger.readings(["ash"], self.noon - 86400, self.noon + 86400)["ash"]
        rows = stored[is_register(stored)][["start", "import_mwh", "export_mwh", "estimated"]].tolist()
        return [
            (at - self.noon, *(None if n == ABSENT else n / 1e6 for n in counts), *["estimated"] * guessed)
            for at, *counts, guessed in sorted(rows)
        ]

    def faults(self):
        return [message.rejected for message in self.ledger.rejected_messages()]
