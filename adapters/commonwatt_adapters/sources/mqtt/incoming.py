"""What a message on one of our topics says, or why it cannot be used."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from commonwatt.assets.settings import Renewable, ShiftableLoad, Vehicle
from commonwatt.calendar import DAY_SECONDS, iso
from commonwatt.community.members import Member
from commonwatt.inputs.messages import (
    BidMessage,
    EnvelopeMessage,
    IntervalMessage,
    Message,
    OutageMessage,
    RegistersMessage,
    SeriesMessage,
    SessionMessage,
    Timed,
)
from commonwatt.metering.readings import AHEAD_SECONDS, MOST_KW, READING, Readings, ends
from commonwatt.operations.ports import FOREVER
from commonwatt.operations.records import (
    BidReceived,
    OutageReceived,
    Record,
    SeriesReceived,
    SeriesTopic,
    SessionReceived,
)
from commonwatt.schema import Floats, Refused
from commonwatt.settings import Settings
from commonwatt_adapters.documents.problems import describe
from commonwatt_adapters.sources.feeds.formats import forecaster, translated
from commonwatt_adapters.sources.mqtt.fast_reading import fast_reading
from commonwatt_adapters.sources.mqtt.near_topics import SIGNALS, TOPICS, NearTopics
from commonwatt_adapters.sources.mqtt.payloads import LONGEST_SERIES, decode

PLANS_AHEAD_SECONDS = 400 * DAY_SECONDS

M = TypeVar("M", bound=Message)


@dataclass(slots=True)
class Heard:
    """A list of readings may have both sound ones and a reason."""

    readings: dict[str, Readings] = field(default_factory=dict)
    records: Sequence[Record] = ()
    rejected: str | None = None
    items: int = 1
    """How many readings it offered, sound or not."""
    early: dict[str, Readings] | None = None
    """Readings whose only fault is that they lie in the future."""


class Interpreter:
    def __init__(self, community: Settings, more_meters: Iterable[str] = ()) -> None:
        self._market, self._zone = community.mechanism, community.calendar.zone
        self._owners, self._meters = community.by_id, {*community.meter_ids, *more_meters}
        lines = community.network.lines if community.network else ()
        self._can_trip = {plant.id for plant in community.supply} | {line.id for line in lines}
        self.near = NearTopics(community)

    def hear(self, topic: str, payload: bytes, now: float) -> Heard:
        """`topic` is without the community's prefix."""
        kind, _, name = topic.partition("/")
        try:
            if kind == "meter":
                if name not in self._meters:
                    raise _Unknown(f"the configuration has no meter {name!r:.80}")
                return self._meter(name, decode(payload), now)
            if kind == "forecast":
                return Heard(records=self._forecasts(name, decode(payload), now))
            if kind == "signal":
                return Heard(records=[_signal(name, decode(payload), now)])
            if kind == "session":
                return Heard(records=[self._session(name, decode(payload), now)])
            if kind == "outage":
                return Heard(records=[self._outage(name, decode(payload), now)])
            if kind not in TOPICS and kind not in self._market.topics:
                raise _Unknown(f"nothing is read from the topic {topic!r:.80}")
            if kind not in self._market.topics:
                raise Refused(f"the {self._market.kind} market has no use for the topic {kind!r:.40}")
            if not isinstance(self._owners.get(name), Member):
                raise _Unknown(f"the configuration has no member {name!r:.80}")
            return Heard(records=(_bids if kind == "bid" else _envelope)(name, decode(payload), now))
        except _Unknown as reason:
            return Heard(rejected=f"{reason}; {self.near.advice(topic)}")
        except Refused as reason:
            return Heard(rejected=str(reason))

    def _meter(self, meter: str, message: Any, now: float) -> Heard:
        items = message if isinstance(message, list) else [message]
        sound, early = bytearray(), bytearray()
        faults, rejected = 0, None if items else "the list is empty"
        for number, item in enumerate(items, start=1):
            try:
                sound += fast_reading(item, now + AHEAD_SECONDS) or checked_reading(item, now).tobytes()
            except Refused as reason:
                sound += (energy := _energy_alone(item, now))
                if not energy:
                    early += reason.reading if isinstance(reason, _Early) else _energy_alone(item, math.inf)
                if (faults := faults + 1) == 1:
                    place = f"reading {number} of {len(items)}: " if items is message else ""
                    rejected = f"{place}{reason}{' (its energy is used)' if energy else ''}"
        if faults > 1:
            rejected = f"{rejected} (and {faults - 1} more)"
        heard = Heard({meter: np.frombuffer(sound, READING)} if sound else {}, (), rejected, len(items))
        if early:
            heard.early = {meter: np.frombuffer(early, READING)}
        return heard

    def _forecasts(self, name: str, message: Any, now: float) -> list[SeriesReceived]:
        runs = translated(message, self._owners.get(name), self._zone) if forecaster(message) else [message]
        return [self._forecast(name, run, now) for run in runs]

    def _forecast(self, name: str, message: Any, now: float) -> SeriesReceived:
        owner = self._owners.get(name)
        if not isinstance(owner, Member | Renewable | ShiftableLoad):
            raise _Unknown(f"the configuration has no member, load, pv or wind {name!r:.80}")
        forecast = _series("forecast", name, message, now)
        if (most := abs(forecast.values).max()) > MOST_KW:
            raise Refused(f"values has {most:g}, more than {MOST_KW // 1000} MW; a forecast is in kW")
        if isinstance(owner, Renewable) and (forecast.values <= 0).all():
            # Elsewhere production is negative, so a forecast may be written that way too.
            return forecast.model_copy(update={"values": abs(forecast.values)})
        if not isinstance(owner, Member) and (forecast.values < 0).any():
            raise Refused(f"values has {forecast.values.min():g}; an asset's forecast is in kW, zero or more")
        return forecast

    def _session(self, car: str, message: Any, now: float) -> SessionReceived:
        if not isinstance(self._owners.get(car), Vehicle):
            raise _Unknown(f"the configuration has no ev {car!r:.80}")
        stay = _parse(SessionMessage, message)
        _require_near(stay.arrival, now + PLANS_AHEAD_SECONDS)
        return SessionReceived(
            start=stay.arrival, end=stay.departure, asset=car, soc=stay.soc, target_soc=stay.target_soc
        )

    def _outage(self, name: str, message: Any, now: float) -> OutageReceived:
        if name not in self._can_trip:
            raise _Unknown(f"the configuration has no plant under supply and no line {name!r:.80}")
        said = _parse(OutageMessage, message)
        until = (said.until or FOREVER) if said.out else 0
        return OutageReceived(start=int(now), end=FOREVER, asset=name, until=until)


class _Unknown(Refused):
    """The topic is at fault, so the nearest valid one is named."""


class _Unfit(Refused):
    """It is put into words only if it is shown, as that takes far longer than finding it."""

    def __str__(self) -> str:
        return "; ".join(describe(*self.args)[:3])


class _Early(Refused):
    def __init__(self, reading: bytes, latest: float) -> None:
        self.reading, self._latest = reading, latest

    def __str__(self) -> str:
        return f"{_too_far(self._latest)} If ours is wrong, the reading counts once that is put right"


def _parse(shape: type[M], message: Any) -> M:
    if not isinstance(message, dict):
        raise Refused(f"a JSON object with the keys {', '.join(_keys(shape))} is expected")
    try:
        return shape.model_validate(message)
    except ValidationError as error:
        raise _Unfit(error, message, shape) from None


def _keys(shape: type[Message]) -> list[str]:
    return [declared.alias or name for name, declared in shape.model_fields.items()]


def checked_reading(message: Any, now: float) -> Readings:
    at_an_instant = isinstance(message, dict) and "time" in message and "start" not in message
    reading = (
        _parse(RegistersMessage, message) if at_an_instant else _parse(IntervalMessage, message)
    ).reading()
    if ends(reading)[0] > now + AHEAD_SECONDS:
        raise _Early(reading.tobytes(), now + AHEAD_SECONDS)
    return reading


def _energy_alone(message: Any, now: float) -> bytes:
    """A wrong charge or power must not cost the energy that came with it."""
    if not isinstance(message, dict):
        return b""
    rest = {key: value for key, value in message.items() if not key.lower().startswith(("soc", "power"))}
    try:
        return checked_reading(rest, now).tobytes() if len(rest) < len(message) else b""
    except Refused:
        return b""


def _signal(name: str, message: Any, now: float) -> SeriesReceived:
    if name not in SIGNALS:
        raise Refused(f"there is no signal {name!r:.80}; there are {', '.join(SIGNALS)}")
    signal = _series("signal", name, message, now)
    if name == "directrix" and (signal.values < 0).any():
        raise Refused(f"values has {signal.values.min():g}; a directrix is a shape of demand, zero or more")
    return signal


def _series(topic: SeriesTopic, name: str, message: Any, now: float) -> SeriesReceived:
    said = _parse(SeriesMessage, message)
    return _received(topic, name, said, said.values, now)


def _envelope(member: str, message: Any, now: float) -> Sequence[Record]:
    said = _parse(EnvelopeMessage, message)
    return [_received(limit, member, said, kw, now) for limit, kw in said.limits.items()]


def _bids(member: str, message: Any, now: float) -> Sequence[Record]:
    """One bid, or a list of them for different times."""
    bids = [
        _parse(BidMessage, each) for each in (message if message and type(message) is list else [message])
    ]
    for bid in bids:
        _require_near(bid.start, now + PLANS_AHEAD_SECONDS)
        if bid.curve[0].kw > MOST_KW:
            raise Refused(f"curve has {bid.curve[0].kw:g}, more than {MOST_KW // 1000} MW; a bid is in kW")
    return [BidReceived(start=b.start, end=b.start + b.seconds, member=member, curve=b.curve) for b in bids]


def _received(topic: SeriesTopic, name: str, said: Timed, values: Floats, now: float) -> SeriesReceived:
    _require_near(said.start, now + PLANS_AHEAD_SECONDS)
    if len(values) > LONGEST_SERIES:
        raise Refused(f"there are {len(values):,} values, more than {LONGEST_SERIES:,}; send shorter lists")
    end = said.start + said.seconds * len(values)
    return SeriesReceived(
        start=said.start, end=end, topic=topic, name=name, seconds=said.seconds, values=values
    )


def _require_near(instant: int, latest: float) -> None:
    if instant > latest:
        raise Refused(_too_far(latest))


def _too_far(latest: float) -> str:
    return f"the time is too far in the future, after {iso(latest)}; is the sender's clock right?"
