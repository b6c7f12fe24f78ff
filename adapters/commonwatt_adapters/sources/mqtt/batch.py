"""What the messages of one transaction say is collected here, in their order."""

from collections import defaultdict

from commonwatt.metering.readings import Readings, joined
from commonwatt.operations.records import Record
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.sources.mqtt.future_readings import kept_aside
from commonwatt_adapters.sources.mqtt.incoming import MessageContent
from commonwatt_adapters.sources.mqtt.repeats import known_in, without_repeats


class InputBatch:
    def __init__(self, ledger: SqlLedger) -> None:
        self._ledger, self._is_known = ledger, known_in(ledger)
        self._parts: dict[str, list[Readings]] = defaultdict(list)
        self._repeats: dict[str, set[int]] = defaultdict(set)
        self.records: list[Record] = []

    def add(self, content: MessageContent, *, may_repeat: bool) -> None:
        """Add what a message says. Of one that the broker may be repeating, only what is new counts."""
        meter, readings = content.meter, content.readings
        if len(readings.valid):
            if may_repeat:
                self._repeats[meter].add(len(self._parts[meter]))
            self._parts[meter].append(readings.valid)
        if records := [kept_aside(meter, readings.early)] if len(readings.early) else content.records:
            self.records += [record for record in records if not (may_repeat and self._is_known(record))]

    def add_readings(self, meter: str, readings: Readings) -> None:
        self._parts[meter].append(readings)

    def readings(self) -> dict[str, Readings]:
        """Return the readings to store, by meter."""
        parts = self._parts | without_repeats(self._ledger, self._parts, self._repeats)
        return {meter: joined(some) for meter, some in parts.items()}
