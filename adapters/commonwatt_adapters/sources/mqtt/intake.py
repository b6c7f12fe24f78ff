"""Storing a batch of messages: all of them raw, and what the sound ones say."""

import math
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import structlog

from commonwatt.in_force import InForce
from commonwatt.inputs.payloads import LARGEST_BYTES, SAMPLE_BYTES
from commonwatt.metering.readings import Readings, joined
from commonwatt.operations.records import Record
from commonwatt.operations.review.tenancy import list_tenancies
from commonwatt.settings import Settings
from commonwatt_adapters.broker.delivery import Delivery
from commonwatt_adapters.broker.mutes import Mutes
from commonwatt_adapters.broker.names import prefix, resembles_ours
from commonwatt_adapters.ledger.ledger import RawMessage, SqlLedger
from commonwatt_adapters.ledger.message_rows import ROW_BYTES
from commonwatt_adapters.sources.gateways.switchboard import Switchboard
from commonwatt_adapters.sources.mqtt.future_readings import Timekeeper, kept_aside
from commonwatt_adapters.sources.mqtt.incoming import Heard, Interpreter
from commonwatt_adapters.sources.mqtt.lag import Lag
from commonwatt_adapters.sources.mqtt.rate_limits import TOO_DENSE, TOO_OFTEN, Allowance, RateLimits
from commonwatt_adapters.sources.mqtt.repeats import Remembered, known_in, without_repeats
from commonwatt_adapters.sources.mqtt.storing import Storing
from commonwatt_adapters.sources.mqtt.unknown_meters import reheard

log = structlog.get_logger()

LOGGED_PER_MINUTE = 20
# A service that is often restarted must come to it too.
FIRST_TRIM_BYTES = 2**24


class Intake:
    def __init__(
        self,
        in_force: InForce[Settings],
        ledger: SqlLedger,
        foreign: Switchboard | None = None,
        *,
        process: str = "service",
        more_meters: Iterable[str] = (),
    ) -> None:
        self._in_force, self._more_meters, self._is_service = (
            in_force,
            tuple(more_meters),
            process == "service",
        )
        self.settings = community = in_force()
        """Those that the intake has taken up, which is at most a tick after they came into force."""
        self._interpreter, self._may_know_more = Interpreter(community, self._more_meters), self._is_service
        self._prefix, self.ledger, self._storing = prefix(community), ledger, Storing(community, ledger)
        self._foreign = foreign
        self._limits, self._timekeeper = RateLimits(), Timekeeper(ledger, process, self._storing)
        self._complaints = Allowance(10 * LOGGED_PER_MINUTE, LOGGED_PER_MINUTE)
        self._turn, self.mutes = threading.Lock(), Mutes()
        self.stored = self.rejected = self._bytes = self._trim_at = 0
        self._remembered = Remembered()
        self.lags: list[Lag] = []
        """Each session that feeds this intake adds its own."""

    @property
    def foreign_topics(self) -> frozenset[str]:
        return self._foreign.topics if self._foreign else frozenset()

    def _follow(self, now: float) -> None:
        """Take up changed settings, and then the readings that waited for them, before any newer one."""
        if (settings := self._in_force()) is not self.settings:
            self._storing.follow(settings)
            if self._foreign and self._foreign.is_outdated:
                if any(lag.is_behind for lag in self.lags):
                    self._foreign.cut_short()
                self._count(self._commit(defaultdict(list), [], [], math.inf))
                self._foreign.rewire(now)
            self._interpreter = Interpreter(settings, self._more_meters)
            self.settings, self._may_know_more = settings, self._is_service
        if self._may_know_more:
            list_tenancies(settings, self.ledger, int(now))
            for batch in reheard(self.ledger, self._prefix, settings.meter_ids, self._hear_again):
                self._storing.store(batch.readings, batch.records, (), now, batch.verdicts)
                log.info("took in what came before its meter was known", messages=len(batch.verdicts))
            self._may_know_more = False

    def _hear_again(self, topic: str, payload: bytes, received_at: float) -> Heard:
        return _or_rejected(partial(self._interpreter.hear, topic, payload, received_at))

    def store(self, batch: Sequence[Delivery]) -> None:
        with self._turn:
            if batch:
                self._follow(batch[0].received_at)
            batch, marks = self._remembered.sift(batch)
            if not batch:
                return
            # The clock may have gone wrong, or come right, while the batch gathered.
            self._timekeeper.look(min(delivery.received_at for delivery in batch))
            allowances = *self._limits.allowances, self._complaints
            since = self._sent_since(batch[0])
            for allowance in allowances:
                allowance.begin(batch[-1].received_at, since)
            self._count(self._store(batch))
            for allowance in allowances:
                allowance.commit()
            self._remembered.remember(marks)
            if self._foreign:
                self._foreign.forget_batch()

    def _sent_since(self, delivery: Delivery) -> float:
        """Return the earliest time at which the message can have been published."""
        since = delivery.received_at - delivery.waited
        return min(since, self._timekeeper.prompt_at) if delivery.may_predate_connection else since

    def store_held(self, now: float, *, is_cut_short: bool = False) -> None:
        """Store what gateways held back to see whether more would follow. At the end, `now` is infinite."""
        with self._turn:
            self.mutes.sweep()
            if math.isfinite(now):
                self._follow(now)
            self._timekeeper.look(now)
            if is_cut_short and self._foreign:
                self._foreign.cut_short()
            self._count(self._commit(defaultdict(list), [], [], now))
            if all(lag.is_settled for lag in self.lags) and math.isfinite(now):
                self._timekeeper.note_prompt(now)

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
            with self._turn:
                self.ledger.take_in({}, (), raw)
                self._count(raw)

    def trim(self, most_bytes: int) -> None:
        """It reads all that is kept, so it waits until a tenth of that has come."""
        with self._turn:
            if self._bytes < (self._trim_at or min(most_bytes // 10, FIRST_TRIM_BYTES)):
                return
            self._trim_at = self._bytes + most_bytes // 10
            if gone := self.ledger.trim_messages(most_bytes):
                log.info("the oldest raw messages made room, under keep_messages.mb", messages=gone)

    def _store(self, batch: Sequence[Delivery]) -> list[RawMessage]:
        readings: dict[str, list[Readings]] = defaultdict(list)
        records: list[Record] = []
        repeated: dict[str, set[int]] = defaultdict(set)
        raw, is_known, useless = [], known_in(self.ledger), Counter[str]()
        for delivery in batch:
            heard = _or_rejected(partial(self._interpret, delivery))
            repeat = delivery.retained or delivery.redelivered
            for meter, some in heard.readings.items():
                if repeat:
                    repeated[meter].add(len(readings[meter]))
                readings[meter].append(some)
            if heard.early:
                heard.records = [kept_aside(meter, some) for meter, some in heard.early.items()]
            if heard.rejected and not (heard.readings or heard.records):
                useless[delivery.topic] += 1
            if heard.records:
                records += [record for record in heard.records if not (repeat and is_known(record))]
            topic, payload, at = delivery.topic, delivery.payload, int(delivery.received_at)
            kept = payload if len(payload) <= LARGEST_BYTES else payload[:SAMPLE_BYTES]
            raw.append(RawMessage(at, topic, kept, delivery.retained, heard.rejected))
        readings |= without_repeats(self.ledger, readings, repeated)
        raw = self._commit(readings, records, raw, batch[-1].received_at, batch[-1].waited)
        self._mute_floods(raw, useless)
        return raw

    def _mute_floods(self, raw: list[RawMessage], useless: Counter[str]) -> None:
        """A gateway's messages are thinned before they are rationed, so here they count as they come."""
        foreign = Counter(m.topic for m in raw if m.topic in self.foreign_topics)
        refused = {m.topic for m in raw if m.rejected in (TOO_OFTEN, TOO_DENSE)}
        for topic in useless.keys() | foreign.keys():
            if self._limits.floods(topic, useless[topic], foreign[topic]) or topic in refused:
                self.mutes.mute(topic)

    def _count(self, raw: list[RawMessage]) -> None:
        rejected = [message for message in raw if message.rejected]
        self.stored, self.rejected = self.stored + len(raw), self.rejected + len(rejected)
        self._bytes += ROW_BYTES * len(raw)
        self._bytes += sum(len(message.topic) + len(message.payload) for message in raw)
        for message in rejected:
            if not self._complaints.is_spent("log"):
                self._complaints.spend("log", 1)
                log.warning("message rejected", topic=message.topic[:200], reason=message.rejected)

    def _commit(
        self,
        readings: dict[str, list[Readings]],
        records: list[Record],
        raw: list[RawMessage],
        now: float,
        waited: float = 0.0,
    ) -> list[RawMessage]:
        """Store these with what the gateways have ready, and return the raw messages that were stored."""
        behind = max([waited, *(lag.seconds for lag in self.lags)])
        due, faults = self._foreign.due(now, behind) if self._foreign else ([], [])
        raw = raw + [RawMessage(int(d.received_at), d.topic, d.payload, d.retained, why) for d, why in faults]
        for meter, some in due:
            readings[meter].append(some)
            # By what is left after thinning, so that a device may report as often as it likes.
            self._limits.spend_readings(("gateway", meter), some, now)
        if readings or raw:
            self._storing.store({meter: joined(some) for meter, some in readings.items()}, records, raw, now)
            if self._foreign:
                self._foreign.stored()
        return raw

    def _advice(self, topic: str) -> str:
        """Return advice that names the valid topic nearest to a whole one."""
        ours = self._prefix.lower()
        rest = topic.lstrip("/").lower().removeprefix(ours).removeprefix("commonwatt/")
        return self._interpreter.near.advice(rest)

    def _interpret(self, delivery: Delivery) -> Heard:
        topic = delivery.topic.removeprefix(self._prefix)
        if topic == delivery.topic and topic not in self.foreign_topics and resembles_ours(topic):
            return Heard(rejected=f"our topics begin with {self._prefix}; {self._advice(topic)}")
        if self._foreign and topic == delivery.topic:
            if topic not in self._foreign.feeds:
                meters = self._foreign.meters.get(topic, ())
                refusals = (self._limits.refusal(("gateway", meter)) for meter in meters)
                return Heard(rejected=next(filter(None, refusals), None) or self._foreign.hear(delivery))
            topic = self._foreign.feeds[topic]
        if refusal := self._limits.refusal(topic):
            return Heard(rejected=refusal)
        heard = self._interpreter.hear(topic, delivery.payload, delivery.received_at)
        return self._limits.charged(topic, heard, len(delivery.payload), delivery.received_at)


def _or_rejected(hear: Callable[[], Heard]) -> Heard:
    try:
        heard = hear()
    except Exception as error:  # If it stopped the batch, the broker would deliver it again for ever.
        heard = Heard(rejected=f"the payload cannot be read: {type(error).__name__}")
    if heard.rejected:  # JSON can spell half a character, which no database takes.
        heard.rejected = heard.rejected[:500].encode(errors="replace").decode()
    return heard
