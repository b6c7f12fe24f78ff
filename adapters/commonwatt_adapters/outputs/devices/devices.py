"""Set-points, keepalives and discovery go out on other programs' topics."""

import json
import threading
from typing import cast

from commonwatt.assets.equipment import Equipment
from commonwatt.calendar import SLOT_SECONDS
from commonwatt.community.members import Member
from commonwatt.in_force import InForce
from commonwatt.markets.market import Order
from commonwatt.operations.ports import Clock
from commonwatt.operations.records import Dispatched
from commonwatt_adapters.broker.discovery import discovery
from commonwatt_adapters.configuration.gateways import DeviceSettings, Setpoint
from commonwatt_adapters.ledger.ledger import SqlLedger
from commonwatt_adapters.outputs.mqtt.outgoing import setpoint as in_kw
from commonwatt_adapters.outputs.outlet import Outlet

KEEPALIVE_SECONDS = 30
ONLY_CHANGES = json.dumps({"keepalive-options": ["suppress-republish"]})
# Venus OS is asked for everything this often, so that a count that stands still is seen to.
REPUBLISH_SECONDS = 300
# Orders are not retained, so a device that was away gets its order with the next repeat.
REPEAT_SECONDS = 60
# The next order comes a few seconds into its quarter-hour.
GRACE_SECONDS = 60


def command(setpoint: Setpoint, asset: Equipment, order: Order | None) -> str | None:
    """Return the payload for an order, or for no order the one that releases the device, if that is known."""
    if order is None and (setpoint.release is not None or not asset.is_forecast):
        return setpoint.release
    said = in_kw(order) if order else {"power_kw": 0.0, "change_kw": 0.0}
    value = asset.command_kw(said["power_kw"], said["change_kw"])
    value *= 100 / asset.rated_kw if setpoint.unit == "%" else 1
    value *= -1 if setpoint.invert else 1
    text = str(round(1000 * value)) if setpoint.unit == "W" else f"{round(value, 3) + 0.0:.10g}"
    return setpoint.payload.replace("{value}", text)


class Devices:
    def __init__(
        self, in_force: InForce[DeviceSettings], ledger: SqlLedger, link: Outlet, clock: Clock
    ) -> None:
        self._in_force, self._ledger, self._link, self._clock = in_force, ledger, link, clock
        self._wire(in_force())
        self._sensors: set[str] = set()
        self._announced_on, self._slot, self._released = -1, 0, set[str]()
        self._done_at: dict[str, float] = {}
        self._steering, self._stopped = threading.Lock(), False

    def _wire(self, config: DeviceSettings) -> None:
        self._config = config
        self._setpoints = [setpoint for setpoint in config.setpoints if setpoint.enabled]
        self._keepalives = sorted({g.keepalive_topic for g in config.gateways if g.keepalive_topic})

    def _follow(self, config: DeviceSettings) -> None:
        """Release each device that changed settings no longer steer as they did, and then take those up."""
        with self._steering:
            ended = [
                s for s in self._setpoints if s not in config.setpoints and s.asset not in self._released
            ]
            if self._tell(ended, {}):
                self._wire(config)
                self._announced_on = -1

    def _announce_sensors(self) -> bool:
        """Publish the members' sensors for Home Assistant, and withdraw those that are no longer wanted."""
        config, wanted = self._config, dict[str, str]()
        for member in config.members:
            wanted |= {} if member.id in config.removed else discovery(config, member)
        removed = {topic for name in config.removed for topic in discovery(config, Member(id=name))}
        withdrawn = dict.fromkeys(sorted((self._sensors | removed) - wanted.keys()), "")
        if is_sent := self._link.tell((withdrawn | wanted).items(), retain=True):
            self._sensors = set(wanted)
        return is_sent

    def tend(self) -> None:
        if not self._link.online.is_set():
            return
        if (config := self._in_force()) is not self._config:
            self._follow(config)
        if (connection := self._link.connection) != self._announced_on:
            self._done_at.clear()
            if self._announce_sensors():
                self._announced_on = connection
        if self._keepalives and self._is_due("keepalive", KEEPALIVE_SECONDS):
            wish = "" if self._is_due("republish", REPUBLISH_SECONDS) else ONLY_CHANGES
            self._link.tell((topic, wish) for topic in self._keepalives)
        with self._steering:
            if self._setpoints and not self._stopped:
                self._steer()

    def release(self) -> None:
        """No order may outlive the service."""
        with self._steering:
            self._stopped = True
            self._send({})

    def _steer(self) -> None:
        now = int(self._clock.now())
        slot = now - now % SLOT_SECONDS
        if not self._ledger.has(Dispatched, slot):
            if now - slot >= GRACE_SECONDS or slot - self._slot > SLOT_SECONDS:
                self._send({})
        elif self._is_due("orders", REPEAT_SECONDS) or slot != self._slot:
            self._send(dict(self._ledger.find(Dispatched, slot, slot + 1)[-1].record.dispatch.orders))
            self._slot = slot

    def _send(self, orders: dict[str, Order]) -> None:
        """A device is released once, so that its owner can then set it as they like."""
        due = [each for each in self._setpoints if each.asset in orders or each.asset not in self._released]
        if self._tell(due, orders):
            self._released = {each.asset for each in self._setpoints} - orders.keys()

    def _tell(self, setpoints: list[Setpoint], orders: dict[str, Order]) -> bool:
        said = [
            (s.topic, command(s, cast(Equipment, self._config.by_id[s.asset]), orders.get(s.asset)))
            for s in setpoints
        ]
        return self._link.tell([(topic, text) for topic, text in said if text is not None], seconds=2)

    def _is_due(self, what: str, seconds: float) -> bool:
        now = self._clock.now()
        if what in self._done_at and 0 <= now - self._done_at[what] < seconds:
            return False
        self._done_at[what] = now
        return True
