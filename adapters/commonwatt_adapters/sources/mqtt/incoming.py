"""A topic of ours names a kind of input and its subject, and the payload is validated as that input."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from commonwatt.inputs.payloads import decode
from commonwatt.inputs.readings import ValidatedReadings
from commonwatt.inputs.validator import INPUT_KINDS, InputValidator, UnknownSubject
from commonwatt.operations.records import Record
from commonwatt.schema import Refused
from commonwatt.settings import Settings
from commonwatt_adapters.documents.problems import describe
from commonwatt_adapters.sources.feeds.formats import forecast_messages
from commonwatt_adapters.sources.mqtt.near_topics import NearTopics

NONE_VALIDATED = ValidatedReadings()


@dataclass(slots=True)
class MessageContent:
    """This is what one message says. A list of readings may have both valid ones and a reason."""

    rejected: str | None = None
    records: Sequence[Record] = ()
    meter: str = ""
    readings: ValidatedReadings = NONE_VALIDATED

    @property
    def is_useless(self) -> bool:
        return not (self.records or len(self.readings.valid) or len(self.readings.early))


class Interpreter:
    def __init__(self, community: Settings, more_meters: Iterable[str] = ()) -> None:
        self._community, self._validator = community, InputValidator(community, describe, more_meters)
        self.near = NearTopics(community, self._validator.names)

    def interpret(self, topic: str, payload: bytes, now: float) -> MessageContent:
        """Return what a message says, or why it cannot be used. `topic` lacks the community's prefix."""
        kind, _, name = topic.partition("/")
        try:
            if kind not in INPUT_KINDS:
                raise UnknownSubject(f"nothing is read from the topic {topic!r:.80}")
            self._validator.require_known(kind, name)
            if kind != "meter":
                return MessageContent(records=self._records(kind, name, decode(payload), now))
            readings = self._validator.readings(name, decode(payload), now)
        except UnknownSubject as reason:
            return MessageContent(f"{reason}; {self.near.advice(topic)}")
        except Refused as reason:
            return MessageContent(str(reason))
        return MessageContent(readings.fault, (), name, readings)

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
