"""A topic of ours names a kind of input and its subject, and the payload is validated as that input."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from commonwatt.inputs.payloads import decode
from commonwatt.inputs.validator import INPUT_KINDS, InputValidator, UnknownSubject
from commonwatt.metering.readings import Readings
from commonwatt.operations.records import Record
from commonwatt.schema import Refused
from commonwatt.settings import Settings
from commonwatt_adapters.documents.problems import describe
from commonwatt_adapters.sources.feeds.formats import forecast_messages
from commonwatt_adapters.sources.mqtt.near_topics import NearTopics


@dataclass(slots=True)
class Heard:
    """This is what one message says. A list of readings may have both valid ones and a reason."""

    readings: dict[str, Readings] = field(default_factory=dict)
    records: Sequence[Record] = ()
    rejected: str | None = None
    items: int = 1
    """The number of readings that it offered, valid or not."""
    early: dict[str, Readings] | None = None
    """The readings whose only fault is that they lie in the future."""


class Interpreter:
    def __init__(self, community: Settings, more_meters: Iterable[str] = ()) -> None:
        self._community, self._validator = community, InputValidator(community, describe, more_meters)
        self.near = NearTopics(self._validator.names, community.meters)

    def hear(self, topic: str, payload: bytes, now: float) -> Heard:
        """Return what a message says, or why it cannot be used. `topic` lacks the community's prefix."""
        kind, _, name = topic.partition("/")
        try:
            if kind not in INPUT_KINDS:
                raise UnknownSubject(f"nothing is read from the topic {topic!r:.80}")
            self._validator.require_known(kind, name)
            if kind != "meter":
                return Heard(records=self._records(kind, name, decode(payload), now))
            valid, early, offered, fault = self._validator.readings(name, decode(payload), now)
        except UnknownSubject as reason:
            return Heard(rejected=f"{reason}; {self.near.advice(topic)}")
        except Refused as reason:
            return Heard(rejected=str(reason))
        return Heard(
            {name: valid} if len(valid) else {}, (), fault, offered, {name: early} if len(early) else None
        )

    def _records(self, kind: str, name: str, message: Any, now: float) -> Sequence[Record]:
        validator = self._validator
        match kind:
            case "forecast":
                runs = forecast_messages(message, self._community, name)
                return [validator.forecast(name, run, now) for run in runs]
            case "signal":
                return [validator.signal(name, message, now)]
            case "session":
                return [validator.session(name, message, now)]
            case "outage":
                return [validator.outage(name, message, now)]
            case "envelope":
                return validator.envelope(name, message, now)
            case _:
                return validator.bids(name, message, now)
