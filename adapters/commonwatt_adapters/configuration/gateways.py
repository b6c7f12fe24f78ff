"""This part of the configuration names the MQTT topics of other programs and devices."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from commonwatt.assets.equipment import Equipment
from commonwatt.community.members import Member
from commonwatt.schema import Frozen, Id, InvalidSetting
from commonwatt.settings import Settings
from commonwatt_adapters.configuration.gateway_mapping import Gateway, Topic
from commonwatt_adapters.documents.trees import KeyPath


class Feed(Frozen):
    """A feed is a topic on which another program publishes an asset's forecast."""

    asset: Id
    """The pv asset."""
    topic: Topic
    """The whole topic."""


class Setpoint(Frozen):
    """An asset's orders are sent on the device's own topic."""

    asset: Id
    """The asset or plant."""
    topic: Topic
    """The whole topic."""
    enabled: bool = False
    """Nothing is sent unless this is true."""
    unit: Literal["W", "kW", "%"] = "W"
    """The device's unit; `%` is of the `peak_kw` of panels or a turbine."""
    invert: bool = False
    """Whether the device takes the opposite sign."""
    payload: str = "{value}"
    """The message, in which `{value}` stands for the number."""
    release: str | None = None
    """The message that returns the device to its own control when no order is valid."""


class HomeAssistant(Frozen):
    """Members' prices and accounts can appear as sensors in Home Assistant."""

    enabled: bool = False
    """Whether to announce every member's."""
    members: tuple[Id, ...] = ()
    """Or only these members'."""
    prefix: Topic = "homeassistant"
    """Home Assistant's discovery prefix."""


class DeviceSettings(Settings):
    gateways: Annotated[tuple[Gateway, ...], BeforeValidator(lambda listed: listed or ())] = ()
    """Devices that report meters on topics of their own. `commonwatt probe` finds them."""
    feeds: tuple[Feed, ...] = ()
    """Forecasts on topics other than ours."""
    setpoints: tuple[Setpoint, ...] = ()
    """Devices that take orders on topics of their own."""
    home_assistant: HomeAssistant = Field(default_factory=HomeAssistant)
    """MQTT discovery."""

    @model_validator(mode="after")
    def _names_what_exists(self) -> Self:
        if not self.members:
            return self  # They are in the ledger, and all this is checked again with them.
        self._check_gateways()
        subscribed = {topic for gateway in self.gateways for topic in gateway.topics}
        for n, feed in enumerate(self.feeds):
            asset = self.by_id.get(feed.asset)
            if not (isinstance(asset, Equipment) and asset.follows_sun):
                raise InvalidSetting(f"is {feed.asset!r}; write the id of a pv asset", "feeds", n, "asset")
            if feed.topic in subscribed:
                raise InvalidSetting(
                    "is in use already; each feed needs a topic of its own", "feeds", n, "topic"
                )
            subscribed.add(feed.topic)
        for n, setpoint in enumerate(self.setpoints):
            self._check_setpoint(setpoint, ("setpoints", n))
        for n, name in enumerate(self.home_assistant.members):
            if not isinstance(self.by_id.get(name), Member):
                raise InvalidSetting(f"is {name!r}, who is not a member", "home_assistant", "members", n)
        return self

    def _check_gateways(self) -> None:
        read, used = set(), dict[object, str]()
        for n, gateway in enumerate(self.gateways):
            meter, at = gateway.meter, ("gateways", n)
            if meter not in self.meter_ids:
                near = ", ".join(get_close_matches(meter, self.meter_ids, 3, 0))
                raise InvalidSetting(
                    f"is {meter!r}, which is nobody's meter; the nearest are {near}", *at, "meter"
                )
            for quantity, sources in gateway.sources.items():
                if (meter, quantity) in read:
                    raise InvalidSetting(
                        f"is {meter!r}, whose {quantity} another gateway reads", *at, "meter"
                    )
                read.add((meter, quantity))
                where = frozenset((gateway.under(source.topic), source.path) for source in sources)
                if used.setdefault(where, meter) != meter:
                    raise InvalidSetting(
                        f"is read for {used[where]} already, and would count twice", *at, "topic"
                    )

    def _check_setpoint(self, setpoint: Setpoint, at: KeyPath) -> None:
        asset = self.by_id.get(setpoint.asset)
        if not isinstance(asset, Equipment):
            raise InvalidSetting(f"is {setpoint.asset!r}; write the id of an asset or a plant", *at, "asset")
        if "{value}" not in setpoint.payload:
            raise InvalidSetting("must have {value} where the number goes", *at, "payload")
        if asset.is_weather_driven and not asset.rated_kw:
            raise InvalidSetting(f"is {asset.id!r}, which needs a peak_kw to lift its cap to", *at, "asset")
        if setpoint.unit == "%" and not asset.is_weather_driven:
            raise InvalidSetting("is %, which is only for pv and wind; write W or kW", *at, "unit")

    def foreign_topics(self) -> Iterator[tuple[str, KeyPath]]:
        for n, gateway in enumerate(self.gateways):
            yield from ((topic, ("gateways", n, "topic")) for topic in sorted(gateway.topics))
        yield from ((feed.topic, ("feeds", n, "topic")) for n, feed in enumerate(self.feeds))
        yield from ((each.topic, ("setpoints", n, "topic")) for n, each in enumerate(self.setpoints))
        yield self.home_assistant.prefix, ("home_assistant", "prefix")
