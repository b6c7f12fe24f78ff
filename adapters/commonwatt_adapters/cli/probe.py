"""`commonwatt probe` finds the gateways at a broker. All that it prints on standard output is YAML."""

import json
import re
import sys
import textwrap
import threading
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from ssl import SSLContext
from typing import Any
from urllib.parse import SplitResult

from paho.mqtt.client import Client, MQTTMessage
from pydantic import ValidationError

from commonwatt.schema import Refused
from commonwatt.words import count
from commonwatt_adapters.broker.client import new_client, trust, try_broker
from commonwatt_adapters.cli.screen import WIDTH
from commonwatt_adapters.configuration.config import Config, Mqtt, without_login
from commonwatt_adapters.configuration.gateway_mapping import presets
from commonwatt_adapters.offline.community import load_community
from commonwatt_adapters.sources.gateways.recognition import (
    RecognisedDevice,
    Traffic,
    feeds_in,
    gateways_in,
    numbers_in,
    sounds_like_energy,
)

MOST_TOPICS, PAYLOADS_KEPT, LARGEST_BYTES, UNKNOWN_SHOWN = 20_000, 20, 2**18, 20
# These are our own topics, and Home Assistant's announcements, of which a home has hundreds.
NO_READINGS = re.compile(r"commonwatt/|homeassistant/.*/config$")
WORDS = {
    "import_total": "import {:f} kWh",
    "export_total": "export {:f} kWh",
    "power": "power {:f} kW",
    "soc": "charge {:%}",
}


def probe(target: str, seconds: float) -> None:
    config = None if "://" in target else load_community(Path(target))
    try:
        address = (config.mqtt if config else Mqtt.model_validate({"url": target})).address
    except ValidationError:
        raise Refused("the broker's address must have the form mqtt://host:1883, or mqtts://") from None
    if config and config.mqtt.logins and not config.mqtt.url:
        advice = "make one with mqtt-login --operator, and probe mqtt://user:password@host:port"
        raise Refused(f"the embedded broker needs a login; {advice}")
    tls = trust(config.mqtt) if config else None
    try:
        try_broker(address, tls)
    except Refused as reason:
        if config and not config.mqtt.url:
            raise Refused(
                f"the embedded broker is not running; start it with: commonwatt run {target}"
            ) from None
        raise Refused(str(reason).removeprefix("" if config else "mqtt.url: ")) from None
    print(f"Listening to {without_login(address)} for {seconds:g} s; Ctrl-C ends it early.", file=sys.stderr)
    print("\n".join(report(listen(address, seconds, tls), config)), flush=True)
    print("A running service takes up what you save in the configuration by itself.", file=sys.stderr)


def listen(address: SplitResult, seconds: float, tls: SSLContext | None = None) -> Traffic:
    """Return what the broker carries for so long. This publishes nothing, and leaves no session."""
    traffic: dict[str, list[bytes]] = {}

    def on_message(_: Client, __: Any, message: MQTTMessage) -> None:
        wanted = not NO_READINGS.match(message.topic) and len(message.payload) <= LARGEST_BYTES
        if wanted and (message.topic in traffic or len(traffic) < MOST_TOPICS):
            traffic[message.topic] = [
                *traffic.get(message.topic, [])[1 - PAYLOADS_KEPT :],
                bytes(message.payload),
            ]

    def on_connect(*_: Any) -> None:
        client.subscribe("#")

    client = new_client(address, tls=tls)
    client.on_connect, client.on_message = on_connect, on_message
    client.loop_start()
    with suppress(KeyboardInterrupt):
        threading.Event().wait(seconds)
    client.disconnect()
    client.loop_stop()
    return traffic


def report(traffic: Traffic, config: Config | None) -> list[str]:
    taken = {topic for topic, _ in config.foreign_topics()} if config else set()
    found, feeds = gateways_in(traffic), feeds_in(traffic)
    new = [each for each in found if not each.gateway.topics <= taken]
    told = f"Heard {count(len(traffic), 'topic')}, and recognised {count(len(found), 'gateway')}."
    known = len(found) - len(new)
    lines = _comment(told + (f" The configuration has {known} of them already." if known else ""))
    if not found:
        lines += _comment(
            "Tasmota reports every 5 minutes and some meters hourly, so try more --seconds. Victron is "
            "silent until it is asked; see docs/reference/gateways.md."
        )
    lines += _for_community(new, config) if config else _with_members(new)
    for topic in sorted(feeds.keys() - taken):
        lines += _comment(f"A forecast from {feeds[topic]}. Under feeds, with the id of its pv asset:")
        lines.append(f"#  - {{asset: ID, topic: {_quoted(topic)}}}")
    theirs = tuple(f"{each.gateway.topic}/" for each in found)
    explained = taken | feeds.keys() | {each.gateway.topic for each in found}
    return lines + _unknown(
        {t: p for t, p in traffic.items() if t not in explained and not t.startswith(theirs)}
    )


def _with_members(found: list[RecognisedDevice]) -> list[str]:
    """Return gateways with a made-up member for each, so that the two lists fit without a configuration."""
    if not found:
        return []
    members, gateways = (
        ["members:  # Made-up ids: put in your own, here and as the meters below."],
        ["gateways:"],
    )
    for number, each in enumerate(found, start=1):
        size = ", capacity_kwh: 10, charge_kw: 5, discharge_kw: 5" if each.kind == "battery" else ""
        assets = f", assets: [{{kind: {each.kind}{size}}}]" if each.kind else ""
        members.append(
            f"  - {{id: home{number}{assets}}}" + ("  # The sizes are made up too." if size else "")
        )
        gateways += _entry(each, f"home{number}-{each.kind}".rstrip("-"))
    return members + gateways


def _for_community(found: list[RecognisedDevice], config: Config) -> list[str]:
    """Return the gateways, with a meter only where the topic names it, as a guess could bill a neighbour."""
    today = datetime.now(UTC).astimezone(config.calendar.zone).date()
    read = {gateway.meter for gateway in config.gateways}
    lines = []
    for each in found:
        words = {*each.gateway.topic.lower().split("/"), *re.split(r"[\W_]+", each.gateway.topic.lower())}
        free = {
            meter: {owner.lower(), member.id.lower(), meter.lower()}
            for member in config.members_on(today)
            for owner, kind in ((member.id, ""), *((asset.id, asset.kind) for asset in member.assets))
            for meter in config.meters_of(owner, today)
            if kind == each.kind and meter not in read
        }
        named = [meter for meter, names in free.items() if names & words]
        if " " in each.gateway.topic and not config.mqtt.url:
            lines += _comment(
                f"Rename {_quoted(each.gateway.topic)}: the embedded broker takes no space.", "  "
            )
        elif len(named) == 1:
            read.add(named[0])
            lines += _entry(each, named[0])
        else:
            *remarks, entry = _entry(each, "METER")
            choice = f"Without a gateway so far: {', '.join(list(free)[:8]) or 'none'}."
            lines += [
                *remarks,
                *_comment(f"Whose is it? Put in the meter and take out the #. {choice}", "  "),
            ]
            lines.append(f"#{entry}")
    if config.gateways:
        return [*_comment("Add these to the list under gateways:"), *lines] if lines else []
    return ["gateways:", *lines] if lines else []


def _entry(found: RecognisedDevice, meter: str) -> list[str]:
    said = ", ".join(WORDS[q].format(round(value, 6).normalize()) for q, value in found.values.items())
    note = presets()[found.keys["preset"]].get("note", "")
    keys = "".join(f", {key}: {_quoted(v) if key == 'topic' else v}" for key, v in found.keys.items())
    remarks = _comment(f"It says {said or 'no value yet'}. {note}", "  ")
    return [*remarks, f"  - {{meter: {_quoted(meter)}{keys}}}"]


def _unknown(traffic: Traffic) -> list[str]:
    if not traffic:
        return []
    numbers = {topic: numbers_in(payloads[-1]) for topic, payloads in traffic.items()}
    likely = {topic for topic, found in numbers.items() if found and sounds_like_energy(topic + found[0][0])}
    shown = sorted(numbers, key=lambda topic: (topic not in likely, not numbers[topic], topic))[
        :UNKNOWN_SHOWN
    ]
    lines = [
        "",
        *_comment(f"{count(len(traffic), 'topic')} not recognised, with the paths of their numbers:"),
    ]
    for topic in shown:
        said = [
            f"{_quoted(path[:60])} = " * bool(path) + f"{value:.10g}" for path, value in numbers[topic][:4]
        ]
        lines.append(f"#   {_quoted(topic[:200])}: {', '.join(said) or 'no number'}")
    lines += [f"#   and {len(traffic) - len(shown)} more"] if len(traffic) > len(shown) else []
    if numbers[shown[0]]:
        register = f"{{path: {_quoted(numbers[shown[0]][0][0][:200])}, unit: kWh}}"
        lines += _comment("If one is a meter's register, map it under gateways in this way:")
        lines.append(f"#  - {{meter: METER, topic: {_quoted(shown[0][:500])}, import_total: {register}}}")
    return lines


def _comment(text: str, indent: str = "") -> list[str]:
    return [f"{indent}# {line}" for line in textwrap.wrap(text, WIDTH - 4, break_on_hyphens=False)]


def _quoted(text: str) -> str:
    """Return a YAML string on one line, with nothing in it that a terminal would obey."""
    spelled = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in spelled)
