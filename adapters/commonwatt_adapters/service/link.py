"""The service has three connections to the broker: its session, a sender, and a listener for strays."""

import json
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Self

import structlog

from commonwatt.operations.ports import Clock
from commonwatt_adapters.broker.embedded import EmbeddedBroker
from commonwatt_adapters.broker.names import prefix
from commonwatt_adapters.configuration.config import Config, without_login
from commonwatt_adapters.outputs.mqtt.sender import Sender
from commonwatt_adapters.sources.mqtt.intake import Intake
from commonwatt_adapters.sources.mqtt.service_session import ServiceSession
from commonwatt_adapters.sources.mqtt.strays import StrayListener

log = structlog.get_logger()

SEND_SECONDS = 30


class Link:
    def __init__(
        self, config: Config, intake: Intake, clock: Clock, broker: EmbeddedBroker | None = None
    ) -> None:
        self._embedded = broker
        self._prefix, self._broker = prefix(config), without_login(config.mqtt.address)
        self.online, self._changing = threading.Event(), threading.Lock()
        self._session = ServiceSession(config, intake, clock, self._changed)
        # The embedded broker waits long for the session, so there the sender's will tells that we hang.
        self._sender_has_will = not config.mqtt.url
        will = self._prefix + "status", json.dumps({"state": "offline"})
        self._sender = Sender(config.mqtt, self._changed, will if self._sender_has_will else None)
        self._strays = StrayListener(config, self._session, intake.mutes, clock, self._changed)
        self.inbox = self._session.inbox

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.callback(self._strays.stop)  # Last, as a full inbox holds its thread until that is closed.
            for session in (*self._session.shards, self._session):
                stack.enter_context(session)
            self._strays.start()
            stack.enter_context(self._sender)
            self.storer, self._stack = self.inbox.storer, stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def connection(self) -> int:
        """Return how many connections have ended."""
        return self._session.connection + self._sender.connection

    def speak_only_while(self, is_allowed: Callable[[], bool]) -> None:
        """Acknowledge, publish and take over the session only while this is allowed."""
        for session in (*self._session.shards, self._session):
            session.speak_only_while(is_allowed)
        self._sender.speak_only_while(is_allowed)
        self._strays.speak_only_while(is_allowed)

    def send(self, messages: Iterable[tuple[str, object]], seconds: float = SEND_SECONDS) -> bool:
        """Retain JSON on our own topics, where None clears one, and return whether the broker has it all."""
        texts = (
            (self._prefix + topic, "" if payload is None else json.dumps(payload))
            for topic, payload in messages
        )
        return self.tell(texts, seconds, retain=True)

    def tell(
        self, messages: Iterable[tuple[str, str]], seconds: float = SEND_SECONDS, *, retain: bool = False
    ) -> bool:
        """Publish text on any topics, and return whether the broker has it all."""
        return self._sender.is_connected and self._sender.send(messages, seconds, retain=retain)

    def _changed(self) -> None:
        with self._changing:
            if self._embedded and self._session.is_subscribed:
                self._embedded.widen()
            if not (self._session.is_subscribed and self._sender.is_connected and self._strays.is_ready):
                self.online.clear()
            elif not self.online.is_set():
                if self._sender_has_will and self._sender.connection:
                    self._session.say("online")
                self.online.set()
                log.info("connected", broker=self._broker, topics=self._prefix + "#")
