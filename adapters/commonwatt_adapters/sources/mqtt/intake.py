"""A batch of messages is stored in one transaction: all of them raw, and what the valid ones say."""

import math
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import structlog

from commonwatt.in_force import InForce
from commonwatt.inputs.payloads import LARGEST_BYTES, SAMPLE_BYTES
from commonwatt.operations.review.tenancy import list_tenancies
from commonwatt.settings import Settings
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.broker.mutes import Mutes
from commonwatt_adapters.broker.names import prefix, resembles_ours
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.ledger.message_rows import ROW_BYTES, RawMessage
from commonwatt_adapters.sources.gateways.switchboard import Switchboard
from commonwatt_adapters.sources.mqtt.batch import InputBatch
from commonwatt_adapters.sources.mqtt.future_readings import Timekeeper
from commonwatt_adapters.sources.mqtt.incoming import Interpreter, MessageContent
from commonwatt_adapters.sources.mqtt.lag import Lag
from commonwatt_adapters.sources.mqtt.rate_limits import TOO_DENSE, TOO_OFTEN, LeakyBuckets, RateLimits
from commonwatt_adapters.sources.mqtt.repeats import RecentMessages
from commonwatt_adapters.sources.mqtt.storing import Storing
from commonwatt_adapters.sources.mqtt.unknown_meters import of_meters_now_known

log = structlog.get_logger()

LOGGED_PER_MINUTE = 20
# The first trim comes early, so that a service which is often restarted gets to it too.
FIRST_TRIM_BYTES = 2**24


class Intake:
    """The sessions of one process share it, and take turns."""

    def __init__(
        self,
        in_force: InForce[Settings],
        ledger: SqlLedger,
        gateways: Switchboard | None = None,
        *,
        process: str = "service",
        more_meters: Iterable[str] = (),
    ) -> None:
        self._in_force, self.ledger, self._gateways = in_force, ledger, gateways
        self._more_meters, self._is_service = tuple(more_meters), process == "service"
        self.settings = community = in_force()
        """The settings that the intake has taken up, which is at most a tick after they came into force."""
        self._interpreter, self._may_know_more = Interpreter(community, self._more_meters), self._is_service
        self._prefix, self._storing = prefix(community), Storing(community, ledger)
        self._limits, self._timekeeper = RateLimits(), Timekeeper(ledger, process, self._storing)
        self._log_limit = LeakyBuckets(10 * LOGGED_PER_MINUTE, LOGGED_PER_MINUTE)
        self._lock, self.mutes, self._recent = threading.Lock(), Mutes(), RecentMessages()
        self.stored = self.rejected = self._bytes = self._trim_at = 0
        self.lags: list[Lag] = []
        """Each session that feeds this intake adds its own."""

    @property
    def foreign_topics(self) -> frozenset[str]:
        """Return the topics of gateways and feeds, which lie outside our prefix."""
        return self._gateways.topics if self._gateways else frozenset()

    def store(self, deliveries: Sequence[Delivery]) -> None:
        """Store the messages. If this raises nothing is stored, and they may be passed again."""
        with self._lock:
            if deliveries:
                self._follow_settings(deliveries[0].received_at)
            deliveries, hashes = self._recent.without_copies(deliveries)
            if not deliveries:
                return
            # The clock may have gone wrong, or come right, while the batch gathered.
            self._timekeeper.note_time(min(delivery.received_at for delivery in deliveries))
            limits, since = (*self._limits.buckets, self._log_limit), self._sent_since(deliveries[0])
            for limit in limits:
                limit.begin(deliveries[-1].received_at, since)
            self._count(self._store(deliveries))
            for limit in limits:
                limit.commit()
            self._recent.remember(hashes)
            if self._gateways:
                self._gateways.forget_batch()

    def store_held(self, now: float, *, is_cut_short: bool = False) -> None:
        """Store what gateways held back to see whether more would follow. At the end, `now` is infinite."""
        with self._lock:
            self.mutes.expire()
            if math.isfinite(now):
                self._follow_settings(now)
            self._timekeeper.note_time(now)
            if is_cut_short and self._gateways:
                self._gateways.cut_short()
            self._count(self._commit(InputBatch(self.ledger), [], now))
            if all(lag.is_settled for lag in self.lags) and math.isfinite(now):
                self._timekeeper.note_caught_up(now)

    def store_denied(self, denied: Sequence[tuple[str, str]], now: float) -> None:
        """List among the rejected each topic that a login was not allowed to write to."""
        raw = []
        for client, topic in denied:
            advice = "" if topic in self.foreign_topics else self._advice(topic)
            if not advice or advice == f"did you mean {topic.removeprefix(self._prefix)}?":
                advice = "it may use only the topics that commonwatt mqtt-login lists for its member"
            reason = (
                f"the broker dropped it, as the login of client {client!r:.60} may not write here; {advice}"
            )
            raw.append(RawMessage(int(now), topic, b"", rejected=reason))
        if raw:
            with self._lock:
                self.ledger.store({}, (), raw)
                self._count(raw)

    def trim(self, most_bytes: int) -> None:
        """Delete old raw messages whenever a tenth of the size has come, since trimming reads them all."""
        with self._lock:
            if self._bytes < (self._trim_at or min(most_bytes // 10, FIRST_TRIM_BYTES)):
                return
            self._trim_at = self._bytes + most_bytes // 10
            if deleted := self.ledger.trim_messages(most_bytes):
                log.info("the oldest raw messages made room, under keep_messages.mb", messages=deleted)

    def _follow_settings(self, now: float) -> None:
        """Take up changed settings, and then the readings that waited for them, before any newer one."""
        if (settings := self._in_force()) is not self.settings:
            self._storing.follow(settings)
            if self._gateways and self._gateways.is_outdated:
                if any(lag.is_behind for lag in self.lags):
                    self._gateways.cut_short()
                self._count(self._commit(InputBatch(self.ledger), [], math.inf))
                self._gateways.rewire(now)
            self._interpreter = Interpreter(settings, self._more_meters)
            self.settings, self._may_know_more = settings, self._is_service
        if self._may_know_more:
            list_tenancies(settings, self.ledger, int(now))
            interpret = partial(_or_rejected, self._interpreter.interpret)
            for batch, verdicts in of_meters_now_known(
                self.ledger, self._prefix, settings.meter_ids, interpret
            ):
                self._storing.store(batch.readings(), batch.records, (), now, verdicts)
                log.info("took in what came before its meter was known", messages=len(verdicts))
            self._may_know_more = False

    def _sent_since(self, delivery: Delivery) -> float:
        """Return the earliest time at which the message can have been published."""
        since = delivery.received_at - delivery.waited
        return min(since, self._timekeeper.caught_up_at) if delivery.may_predate_connection else since

    def _store(self, deliveries: Sequence[Delivery]) -> list[RawMessage]:
        batch, raw, useless = InputBatch(self.ledger), [], Counter[str]()
        for delivery in deliveries:
            topic, payload, received_at, retained, redelivered, _, _ = delivery
            content = _or_rejected(self._interpret, delivery)
            batch.add(content, may_repeat=retained or redelivered)
            if content.rejected and content.is_useless:
                useless[topic] += 1
            kept = payload if len(payload) <= LARGEST_BYTES else payload[:SAMPLE_BYTES]
            raw.append(RawMessage(int(received_at), topic, kept, retained, content.rejected))
        raw = self._commit(batch, raw, deliveries[-1].received_at, deliveries[-1].waited)
        self._mute_floods(raw, useless)
        return raw

    def _interpret(self, delivery: Delivery) -> MessageContent:
        """Return what a message says, within the limits of its topic. A gateway's reader keeps its own."""
        topic, payload, now = delivery[:3]
        if topic.startswith(self._prefix):
            topic = topic.removeprefix(self._prefix)
        elif topic not in self.foreign_topics and resembles_ours(topic):
            return MessageContent(f"our topics begin with {self._prefix}; {self._advice(topic)}")
        elif gateways := self._gateways:
            if topic not in gateways.feeds:
                refusals = (self._limits.refusal(("gateway", m)) for m in gateways.meters.get(topic, ()))
                return MessageContent(next(filter(None, refusals), None) or gateways.hear(delivery))
            topic = f"forecast/{gateways.feeds[topic]}"
        if refusal := self._limits.refusal(topic):
            return MessageContent(refusal)
        content = self._interpreter.interpret(topic, payload, now)
        refusal = self._limits.charge(topic, content, len(payload), now)
        return MessageContent(refusal) if refusal else content

    def _commit(
        self, batch: InputBatch, raw: list[RawMessage], now: float, waited: float = 0.0
    ) -> list[RawMessage]:
        """Store these with what the gateways have ready, and return the raw messages that were stored."""
        behind = max([waited, *(lag.seconds for lag in self.lags)])
        due, faults = self._gateways.due(now, behind) if self._gateways else ([], [])
        raw = raw + [RawMessage(int(d.received_at), d.topic, d.payload, d.retained, why) for d, why in faults]
        for meter, some in due:
            batch.add_readings(meter, some)
            # Only what is left after thinning is charged, so that a device may report as often as it likes.
            self._limits.charge_readings(("gateway", meter), some, now)
        if due or raw:
            self._storing.store(batch.readings(), batch.records, raw, now)
            if self._gateways:
                self._gateways.note_stored()
        return raw

    def _mute_floods(self, raw: list[RawMessage], useless: Counter[str]) -> None:
        """Mute the topics that flood. A gateway's messages count here as they came, before thinning."""
        foreign_topics = self.foreign_topics
        foreign = Counter(m.topic for m in raw if m.topic in foreign_topics)
        refused = {m.topic for m in raw if m.rejected in (TOO_OFTEN, TOO_DENSE)}
        for topic in useless.keys() | foreign.keys():
            if self._limits.floods(topic, useless[topic], foreign[topic]) or topic in refused:
                self.mutes.mute(topic)

    def _count(self, raw: list[RawMessage]) -> None:
        rejected = [message for message in raw if message.rejected]
        self.stored, self.rejected = self.stored + len(raw), self.rejected + len(rejected)
        self._bytes += sum(ROW_BYTES + len(message.topic) + len(message.payload) for message in raw)
        for message in rejected:
            if not self._log_limit.is_full("log"):
                self._log_limit.add("log", 1)
                log.warning("message rejected", topic=message.topic[:200], reason=message.rejected)

    def _advice(self, topic: str) -> str:
        """Return advice that names the valid topic nearest to a whole one."""
        ours = self._prefix.lower()
        rest = topic.lstrip("/").lower().removeprefix(ours).removeprefix("commonwatt/")
        return self._interpreter.near.advice(rest)


def _or_rejected(interpret: Callable[..., MessageContent], *message: Any) -> MessageContent:
    """Reject a message that raises, since one that stopped its batch would be delivered again for ever."""
    try:
        content = interpret(*message)
    except Exception as error:
        content = MessageContent(f"the payload cannot be read: {type(error).__name__}")
    if content.rejected:  # JSON can spell half a character, which no database takes.
        content.rejected = content.rejected[:500].encode(errors="replace").decode()
    return content
