"""A gateway's settings say where in its messages each quantity is, and a preset can fill them in."""

from decimal import Decimal
from difflib import get_close_matches
from functools import cache, cached_property
from importlib.resources import files
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

import yaml
from pydantic import AfterValidator, BeforeValidator, model_validator

from commonwatt.schema import Frozen, Id, InvalidSetting

ENERGY = {"Wh": Decimal("0.001"), "kWh": Decimal(1), "MWh": Decimal(1000)}
UNITS = {
    "import_total": ENERGY,
    "export_total": ENERGY,
    "power": {"W": Decimal("0.001"), "kW": Decimal(1)},
    "soc": {"%": Decimal("0.01"), "fraction": Decimal(1)},
}
"""For each quantity, what its units are in kWh, in kW or as a fraction."""
REGISTERS = "import_total", "export_total"


@cache
def presets() -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = yaml.safe_load(
        files(__package__).joinpath("presets.yaml").read_bytes()
    )
    return found


def _require_single_topic(topic: str) -> str:
    if not topic.isprintable() or {"+", "#"} & set(topic) or len(topic) > 500:
        raise ValueError(f"is {topic!r:.60}; write one topic, with no + or #")
    return topic


def _require_device_topic(topic: str) -> str:
    if not topic or topic.startswith("$") or topic.partition("/")[0] == "commonwatt":
        raise ValueError(f"is {topic!r:.60}; write the device's own topic, outside commonwatt/")
    return topic


Subtopic = Annotated[str, AfterValidator(_require_single_topic)]
Topic = Annotated[Subtopic, AfterValidator(_require_device_topic)]


class Source(Frozen):
    """This says where a gateway publishes one number."""

    topic: Subtopic = ""
    """Continues the gateway's topic."""
    path: str = ""
    """Keys into the JSON, joined by dots; `*` is any key. Leave it out for a bare number."""
    unit: Literal["Wh", "kWh", "MWh", "W", "kW", "%", "fraction"]
    """Its unit."""
    invert: bool = False
    """Whether it counts with the opposite sign."""
    absent: tuple[Decimal, ...] = ()
    """Numbers that the device sends when it has no value."""


Sources = Annotated[tuple[Source, ...], BeforeValidator(lambda v: [v] if isinstance(v, dict) else v)]


class Gateway(Frozen):
    """A gateway is a device that reports a meter on its own topics.

    A key that is given replaces the preset's.
    """

    meter: Id
    """The meter that it reads."""
    topic: Topic
    """The start of its topics."""
    preset: str | None = None
    """One of those in [Gateways](gateways.md). Leave it out to give the mapping yourself."""
    import_total: Sources = ()
    """The register of energy drawn. A list is summed."""
    export_total: Sources = ()
    """The register of energy fed in or generated."""
    power: Sources = ()
    """Power, positive when drawn."""
    soc: Sources = ()
    """The state of charge."""
    time: str | None = None
    """The path of the time in a message, in ISO 8601 or since 1970. Without one, arrival counts."""
    timezone: str | None = None
    """The zone of times without an offset, if that is not the community's."""
    unit: Literal["Wh", "kWh", "MWh"] | None = None
    """The unit of both registers, if that is not the preset's."""
    invert: bool = False
    """Swaps import and export and the sign of power, as for a clamp that faces the other way."""
    net_phases: bool = False
    """Whether to take out what is drawn on one phase while it is fed in on another."""
    repeats: Literal["fresh", "never", "cached"] = "fresh"
    """Whether a repeated value is `fresh`, may be `cached`, or is `never` sent, as only changes are."""
    available: Subtopic | None = None
    """Continues the topic to one that says 0, false or offline while the values are stale."""
    keepalive: bool = False
    """Whether to keep asking for values, as Victron's Venus OS needs."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(name := given.get("preset"), str):
            return given
        if name not in presets():
            near = ", ".join(get_close_matches(name, presets(), 3, 0.5) or presets())
            raise InvalidSetting(f"is {name!r:.40}, which is not known; try {near}", "preset")
        filled = {key: value for key, value in presets()[name].items() if key in cls.model_fields}
        for key in UNITS.keys() & filled.keys() & given.keys():
            if isinstance(filled[key], dict) and isinstance(given[key], dict):
                given = given | {key: filled[key] | given[key]}
        return filled | given

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if not self.sources:
            raise InvalidSetting(
                "is missing; give a preset, or import_total, export_total, power or soc", "preset"
            )
        for quantity, units in UNITS.items():
            for source in getattr(self, quantity):
                if source.unit not in units:
                    raise InvalidSetting(f"has the unit {source.unit}; write {' or '.join(units)}", quantity)
        if self.timezone and self.timezone not in available_timezones() - {"localtime"}:
            raise InvalidSetting(f"is {self.timezone!r:.40}; write a zone such as Europe/Vienna", "timezone")
        if self.net_phases and not (self.import_total and self.export_total):
            raise InvalidSetting("needs both import_total and export_total", "net_phases")
        if self.keepalive and not self.keepalive_topic:
            raise InvalidSetting("must have N/<portal id>/ in it, as in N/ab12/grid/30", "topic")
        return self

    @cached_property
    def sources(self) -> dict[str, tuple[Source, ...]]:
        return {quantity: getattr(self, quantity) for quantity in UNITS if getattr(self, quantity)}

    def under(self, subtopic: str) -> str:
        """Return the whole topic for a subtopic of this gateway."""
        return f"{self.topic.rstrip('/')}/{subtopic}" if subtopic else self.topic

    @property
    def topics(self) -> set[str]:
        parts = [source.topic for sources in self.sources.values() for source in sources]
        return {self.under(part) for part in [*parts, *filter(None, [self.available])]}

    @property
    def keepalive_topic(self) -> str | None:
        """Return the topic on which Venus OS takes keep-alives, after any levels that a bridge adds."""
        levels = self.topic.split("/")
        if not self.keepalive or "N" not in levels[:-1]:
            return None
        at = levels.index("N")
        return "/".join([*levels[:at], "R", levels[at + 1], "keepalive"])
