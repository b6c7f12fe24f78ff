"""Which gateway or feed a foreign topic belongs to."""

from collections import defaultdict
from zoneinfo import ZoneInfo

from commonwatt.metering.readings import Readings
from commonwatt_adapters.gateways.reader import SKEW_SECONDS, Reader
from commonwatt_adapters.gateways.settings import Wired
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.mqtt.delivery import Delivery


class Switchboard:
    def __init__(self, config: Wired, ledger: SqlLedger, now: float) -> None:
        meters = list({gateway.meter for gateway in config.gateways})
        stored = ledger.readings(meters, int(now), int(now) + SKEW_SECONDS)
        self._readers: list[tuple[str, Reader]] = []
        self._by_topic: dict[str, list[Reader]] = defaultdict(list)
        self.meters: dict[str, list[str]] = defaultdict(list)
        """Those that each gateway's topic is about."""
        for gateway in config.gateways:
            zone, known = ZoneInfo(gateway.timezone or config.community.timezone), stored[gateway.meter]
            reader = Reader(gateway, zone, known[known["start"] <= now + SKEW_SECONDS])
            self._readers.append((gateway.meter, reader))
            for topic in gateway.topics:
                self._by_topic[topic].append(reader)
                self.meters[topic].append(gateway.meter)
        self.feeds = {feed.topic: f"forecast/{feed.asset}" for feed in config.feeds}
        """Our own topic for each feed's."""
        self.topics = frozenset({*self._by_topic, *self.feeds})

    def hear(self, delivery: Delivery) -> str | None:
        """The reason, if something is wrong with the message."""
        if delivery.topic not in self._by_topic:
            return "no gateway or feed has this topic any longer"
        faults = [reader.hear(delivery) for reader in self._by_topic[delivery.topic]]
        return next(filter(None, faults), None)

    def due(self, now: float) -> list[tuple[str, Readings]]:
        return [(meter, some) for meter, reader in self._readers if (some := reader.due(now)) is not None]

    def stored(self) -> None:
        for _, reader in self._readers:
            reader.stored()
