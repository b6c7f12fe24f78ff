"""Gateways and feeds are recognised among the topics of a broker."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple

from pydantic import ValidationError

from commonwatt.schema import Refused
from commonwatt_adapters.configuration.gateway_mapping import ENERGY, UNITS, Gateway, presets
from commonwatt_adapters.sources.feeds.formats import forecaster
from commonwatt_adapters.sources.gateways.payloads import UNSAID, decoded, find
from commonwatt_adapters.sources.gateways.sums import PartSums, Values

FORMATS = (
    {"tasmota", "tasmota_sml"},
    {"shelly_pro_3em", "shelly_pro_3em_status"},
    {"dsmr_reader", "dsmr_reader_split"},
)

Traffic = Mapping[str, list[bytes]]
"""Some payloads for each topic, the newest last."""


class RecognisedDevice(NamedTuple):
    keys: dict[str, str]
    """The keys of its entry under `gateways`, but for the meter."""
    gateway: Gateway
    values: Values

    @property
    def kind(self) -> str:
        """Return the kind of the asset whose meter it is, or an empty text for a connection."""
        sources = self.gateway.sources
        return "battery" if "soc" in sources else "" if "import_total" in sources else "pv"


def gateways_in(traffic: Traffic) -> list[RecognisedDevice]:
    found: list[RecognisedDevice] = []
    for name, preset in presets().items():
        for prefix in _prefixes(Gateway(meter="m", topic="N/any", preset=name), traffic):
            keys = {"preset": name, "topic": prefix} | _stated_unit(prefix, traffic)
            if not keys.get("unit", "kWh") or not re.search(preset.get("match", ""), prefix):
                continue
            with suppress(ValidationError):  # No configuration could hold that topic.
                gateway = Gateway.model_validate({"meter": "m", **keys})
                new = RecognisedDevice(keys, gateway, _values(gateway, traffic))
                if _is_heard(gateway, traffic) and not any(_is_same(new, other) for other in found):
                    found.append(new)
    return found


def _prefixes(template: Gateway, traffic: Traffic) -> list[str]:
    endings = {topic.removeprefix(template.topic) for topic in template.topics}
    return sorted({t.removesuffix(ending) for t in traffic for ending in endings if t.endswith(ending)})


def _stated_unit(prefix: str, traffic: Traffic) -> dict[str, str]:
    """Return the unit that Home Assistant publishes for an entity, which is empty if it is no energy."""
    if not (said := traffic.get(f"{prefix}/unit_of_measurement")):
        return {}
    unit = said[-1].decode(errors="replace").strip('" ')
    return {"unit": unit if unit in ENERGY else ""}


def _is_heard(gateway: Gateway, traffic: Traffic) -> bool:
    """Return whether the gateway's main register was heard.

    For a Shelly its power will do, as its registers come only once a minute.
    """
    main = gateway.soc or gateway.import_total or gateway.export_total
    rare = gateway.power if gateway.preset in ("shelly_pro_3em", "shelly_pro_em", "shelly_pro_em_1") else ()
    return any(
        sources and all(_says(traffic.get(gateway.under(s.topic), []), s.path) for s in sources)
        for sources in (main, rare)
    )


def _says(payloads: list[bytes], path: str) -> bool:
    for payload in payloads:
        with suppress(Refused):
            if (value := find(decoded(payload), path)) is not UNSAID and not isinstance(value, dict):
                return value not in ("", None)
    return False


def _is_same(new: RecognisedDevice, other: RecognisedDevice) -> bool:
    """Return whether these are one device that is heard in two formats."""
    both = {new.gateway.preset, other.gateway.preset}
    return new.gateway.topic == other.gateway.topic and both in FORMATS


def _values(gateway: Gateway, traffic: Traffic) -> Values:
    sums, values = PartSums(gateway), Values()
    for topic in sorted(gateway.topics):
        for payload in traffic.get(topic, []):
            with suppress(Refused):
                values |= sums.hear(topic, decoded(payload), 0)[0]
    return {quantity: values[quantity] for quantity in UNITS if quantity in values}


def feeds_in(traffic: Traffic) -> dict[str, str]:
    """Return the name of the forecaster for each topic that carries a forecast."""
    found = {}
    for topic, payloads in traffic.items():
        with suppress(ValueError, RecursionError):
            message = json.loads(payloads[-1])
            marked = re.search(rb"watt_hours_period|pv_estimate|global_tilted_irradiance", payloads[-1])
            if marked and (name := forecaster(message)):
                found[topic] = name
    return found


def numbers_in(payload: bytes) -> list[tuple[str, Decimal]]:
    """Return the numbers in a payload with their paths, those that look like energy first."""
    try:
        return numbers_of(decoded(payload))
    except Refused:
        return []


def numbers_of(message: Any) -> list[tuple[str, Decimal]]:
    return sorted(_numbers(message, [], depth=6), key=lambda each: not sounds_like_energy(each[0]))


def sounds_like_energy(name: str) -> bool:
    return bool(re.search(r"total|energy|wh|import|export", name.lower()))


def _numbers(node: Any, path: list[str], depth: int) -> Iterator[tuple[str, Decimal]]:
    if isinstance(node, Decimal) or (isinstance(node, str) and re.fullmatch(r"-?\d{1,15}(\.\d+)?", node)):
        yield ".".join(path), Decimal(node)
    elif depth and isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node[:3]):
            yield from _numbers(child, [*path, str(key)], depth - 1)
