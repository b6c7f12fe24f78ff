"""The demo's gateways know the daemon only by its topics, as real ones would."""

import json
import threading
from collections.abc import Mapping, Sequence
from math import isnan
from typing import Any, Self

import numpy as np
from paho.mqtt.client import Client, MQTTMessage

from commonwatt.assets.ev.stays import Visit
from commonwatt.assets.simulation import DeviceReading, Setpoint
from commonwatt.calendar import SLOT_HOURS, SLOT_MINUTES, SLOT_SECONDS, Day, iso
from commonwatt.schema import Floats, Refused
from commonwatt_adapters.broker.client import new_client
from commonwatt_adapters.broker.names import prefix
from commonwatt_adapters.configuration.config import Config

PATIENCE_SECONDS = 60
LISTENED_TO = "prices/+", "member/+/setpoint", "supply/+/setpoint"


class Gateways:
    def __init__(self, config: Config) -> None:
        self._config, self._prefix = config, prefix(config)
        self._client = new_client(config.mqtt.address)
        self._heard: dict[str, Any] = {}
        self._news, self._subscribed = threading.Condition(), threading.Event()
        # Every other home has a meter that counts up, and the rest report intervals.
        self._registers = {member.id: np.array([1000.0, 100.0]) for member in config.members[::2]}
        self.sent = 0

    def __enter__(self) -> Self:
        topics = [(self._prefix + topic, 1) for topic in LISTENED_TO]
        self._client.on_connect = lambda client, *_: client.subscribe(topics)
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.on_message = self._on_message
        self._client.loop_start()
        if not self._subscribed.wait(PATIENCE_SECONDS):
            raise Refused("the simulated gateways cannot reach the broker")
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def send_readings(self, slots: Sequence[tuple[int, Mapping[str, DeviceReading]]]) -> None:
        """Several slots go as a list, which is how a gateway sends its backlog."""
        for name in slots[0][1]:
            said = [self._reading(name, start, metered[name]) for start, metered in slots]
            meter = self._config.meters_of(name, self._config.calendar.day_at(slots[0][0]).date)[0]
            self._send(f"meter/{meter}", said if len(said) > 1 else said[0])

    def send_series(self, topic: str, day: Day, values: Floats, key: str = "values") -> None:
        series = {"start": self._iso(day.start), "minutes": SLOT_MINUTES, key: values.round(6).tolist()}
        self._send(topic, series)

    def send_session(self, car: str, visit: Visit) -> None:
        times = {"arrival": self._iso(visit.arrival), "departure": self._iso(visit.departure)}
        self._send(f"session/{car}", {**times, "soc": visit.soc, "target_soc": visit.target_soc})

    def coupon_price(self, day: Day) -> Floats | None:
        prices = self._await(f"prices/{day.date}", day.start)
        return np.array(prices["price"]) if "coupons" in prices else None

    def setpoints(self, start: int) -> dict[str, Setpoint]:
        day = self._config.calendar.day_at(start).date
        installed = (plant.id for plant in self._config.supply if plant.holds_on(day))
        orders = {name: self._await(f"supply/{name}/setpoint", start) for name in installed}
        for member in self._config.members_on(day):
            said = self._await(f"member/{member.id}/setpoint", start)
            orders |= said["assets"] | ({member.id: said["household"]} if "household" in said else {})
        return orders

    def _reading(self, name: str, start: int, metered: DeviceReading) -> dict[str, Any]:
        energy = (SLOT_HOURS * np.array([metered.kw, -metered.kw]).clip(0)).round(4)
        if name in self._registers:
            self._registers[name] += energy
            drawn, fed_in = self._registers[name].round(4).tolist()
            time = self._iso(start + SLOT_SECONDS)
            return {"time": time, "import_total_kwh": drawn, "export_total_kwh": fed_in}
        reading = {"start": self._iso(start), "minutes": SLOT_MINUTES}
        reading |= {"import_kwh": energy[0], "export_kwh": energy[1]}
        return reading if isnan(metered.soc) else {**reading, "soc": round(metered.soc, 4)}

    def _send(self, topic: str, payload: object) -> None:
        self._client.publish(self._prefix + topic, json.dumps(payload), qos=1)
        self.sent += 1

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        with self._news:
            self._heard[message.topic.removeprefix(self._prefix)] = json.loads(message.payload)
            self._news.notify()

    def _await(self, topic: str, start: int) -> Any:
        def has_come() -> bool:
            return topic in self._heard and self._heard[topic]["start"] == self._iso(start)

        with self._news:
            if not self._news.wait_for(has_come, PATIENCE_SECONDS):
                raise Refused(f"the daemon published nothing on {topic} for {self._iso(start)}")
            return self._heard[topic]

    def _iso(self, instant: int) -> str:
        return iso(instant, self._config.calendar.zone)
