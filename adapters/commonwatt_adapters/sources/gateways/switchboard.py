"""A message on a topic that is not ours is routed to the gateways or the feed that it belongs to."""

from collections import defaultdict
from zoneinfo import ZoneInfo

from commonwatt.in_force import InForce
from commonwatt.metering.readings import Readings
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.configuration.gateways import DeviceSettings
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.sources.gateways.local_clock import SKEW_SECONDS
from commonwatt_adapters.sources.gateways.reader import GatewayReader

# What a gateway's clock is out by is kept in a cursor, and this one says whether there is any such.
ANY_CLOCK = "gateway clocks"


class Switchboard:
    def __init__(self, in_force: InForce[DeviceSettings], ledger: SqlLedger, now: float) -> None:
        self._in_force, self._ledger = in_force, ledger
        self.rewire(now)

    @property
    def is_outdated(self) -> bool:
        return _wiring(self._in_force()) != self._wiring

    def rewire(self, now: float) -> None:
        """Begin afresh with the gateways and feeds in force. What the old ones held back must be stored."""
        config, ledger = self._in_force(), self._ledger
        meters = list({gateway.meter for gateway in config.gateways})
        stored = ledger.readings(meters, int(now), int(now) + SKEW_SECONDS)
        has_clocks = bool(meters and ledger.cursor(ANY_CLOCK))
        self._readers: list[tuple[str, GatewayReader]] = []
        self._by_topic: dict[str, list[GatewayReader]] = defaultdict(list)
        self._clocks: dict[GatewayReader, tuple[str, int]] = {}
        self._verdicts: dict[int, tuple[Delivery, str | None]] = {}
        self.meters: dict[str, list[str]] = defaultdict(list)
        """The meters that each gateway's topic is about."""
        for gateway in config.gateways:
            zone, known = ZoneInfo(gateway.timezone or config.community.timezone), stored[gateway.meter]
            cursor = f"gateway clock {zone} {gateway.meter} {gateway.topic}"
            behind = ledger.cursor(cursor) if has_clocks and gateway.time else 0
            reader = GatewayReader(gateway, zone, known[known["start"] <= now + SKEW_SECONDS], behind)
            self._readers.append((gateway.meter, reader))
            self._clocks[reader] = cursor, behind
            for topic in gateway.topics:
                self._by_topic[topic].append(reader)
                self.meters[topic].append(gateway.meter)
        self.feeds = {feed.topic: feed.asset for feed in config.feeds}
        """The asset that each feed's topic is about."""
        self.topics = frozenset({*self._by_topic, *self.feeds})
        self._wiring = _wiring(config)

    def hear(self, delivery: Delivery) -> str | None:
        """Return what is wrong with the message. If the ledger refuses its batch, it is not read twice."""
        if delivery.topic not in self._by_topic:
            return "no gateway or feed has this topic any longer"
        if id(delivery) not in self._verdicts:
            faults = [reader.hear(delivery) for reader in self._by_topic[delivery.topic]]
            self._verdicts[id(delivery)] = delivery, next(filter(None, faults), None)
        return self._verdicts[id(delivery)][1]

    def cut_short(self) -> None:
        """Note that the service stops while messages still wait for it."""
        for _, reader in self._readers:
            reader.cut_short()

    def due(self, now: float, lag: float) -> tuple[list[tuple[str, Readings]], list[tuple[Delivery, str]]]:
        """Return the readings to store by meter, and the faults that showed only after their message."""
        readings, faults = [], []
        for meter, reader in self._readers:
            if (some := reader.due(now, lag)) is not None:
                readings.append((meter, some))
            faults += reader.late_faults
            if reader.clock.behind != self._clocks[reader][1]:
                self._note_clock(reader)
        return readings, faults

    def _note_clock(self, reader: GatewayReader) -> None:
        cursor, behind = self._clocks[reader][0], reader.clock.behind
        self._ledger.advance(ANY_CLOCK, 1)
        self._ledger.advance(cursor, behind)
        self._clocks[reader] = cursor, behind

    def note_stored(self) -> None:
        for _, reader in self._readers:
            reader.note_stored()

    def forget_batch(self) -> None:
        self._verdicts.clear()


def _wiring(config: DeviceSettings) -> object:
    return config.gateways, config.feeds, config.community.timezone
