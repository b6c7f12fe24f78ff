"""Where a gateway's message gives no count by the fault of the configuration, the fault is named.

Devices rightly send other things on the topic of their readings, such as events, temperatures or power alone.
"""

from contextlib import suppress
from functools import cache
from typing import Any

from commonwatt.schema import Refused
from commonwatt_adapters.configuration.gateway_mapping import Gateway, Source, presets
from commonwatt_adapters.sources.gateways.payloads import NO_VALUE, UNSAID, find
from commonwatt_adapters.sources.gateways.recognition import numbers_of, sounds_like_energy

# A count comes within this time even from an hourly meter, and among so many messages.
PATIENCE_SECONDS, PATIENCE_MESSAGES = 3900, 5
# One device sends the counts of both its clamps, each in a message of its own.
CLAMPS = {"shelly_pro_em", "shelly_pro_em_1"}


class MappingFaults:
    def __init__(self, gateway: Gateway, *, has_counted: bool) -> None:
        self._gateway, self._has_counted = gateway, has_counted
        self._first_miss_at, self._misses = 0.0, 0
        self._counted_at = 0.0

    def note_count(self, now: float) -> None:
        self._has_counted, self._counted_at = True, now

    def check(self, topic: str, message: Any, now: float) -> str | None:
        """Return the fault of a message that gave no count, if it has one."""
        gateway = self._gateway
        if isinstance(message, dict) and any(
            not s.path and gateway.under(s.topic) == topic for s in _main_sources(gateway)
        ):
            advice = self._other_preset(topic, message)
            return advice and f"another preset fits: the payload is JSON, and not a bare number; {advice}"
        ours = [
            s for some in gateway.sources.values() for s in some if s.path and gateway.under(s.topic) == topic
        ]
        if not ours or message is None or (isinstance(message, str) and message.lower() in NO_VALUE):
            return None
        main = [source for source in _main_sources(gateway) if source in ours]
        wanted = (main or ours)[0].path.partition("|")[0]
        if not isinstance(message, dict | list):
            advice = "check the gateway's topic, or for a bare number give a mapping without a path"
            return f"the payload is plain text, {str(message)!r:.40}, and not JSON with {wanted}; {advice}"
        if any(_has(message, source) for source in main):
            self.note_count(now)
            return None
        if not main:
            return None
        is_counting = now - self._counted_at < PATIENCE_SECONDS
        is_understood = any(_has(message, source) for source in ours)
        is_own_mapping = not gateway.preset or _main_sources(gateway) != _main_sources(
            _templates()[gateway.preset]
        )
        if is_counting and (is_understood or is_own_mapping):
            return None
        if advice := self._other_preset(topic, message):
            return f"another preset fits: the payload has no {wanted}; {advice}"
        return None if is_counting else self._unknown(message, wanted, is_understood, now)

    def _other_preset(self, topic: str, message: Any) -> str | None:
        """Return advice that names a preset which would read the message, if there is one."""
        fitting = {
            name: _main_sources(other)[0].topic
            for name, other in _templates().items()
            if all(source.path and _has(message, source) for source in _main_sources(other))
            and name != self._gateway.preset
            and not {name, self._gateway.preset} <= CLAMPS
        }
        for name, ending in fitting.items():
            if not ending or topic.endswith(f"/{ending}"):
                prefix = topic.removesuffix(f"/{ending}") if ending else topic
                return f"write preset: {name}" + (
                    f" and topic: {prefix}" if prefix != self._gateway.topic else ""
                )
        for name, ending in fitting.items():
            if not name.startswith("victron"):  # Its only key is "value", which says nothing.
                return f"it is that of {name}, whose topic ends in /{ending}"
        return None

    def _unknown(self, message: Any, wanted: str, is_understood: bool, now: float) -> str | None:
        """Return the fault of a payload that no preset reads, if it has energy or a count is overdue."""
        self._first_miss_at, self._misses = self._first_miss_at or now, self._misses + 1
        is_overdue = self._misses >= PATIENCE_MESSAGES and now - self._first_miss_at >= PATIENCE_SECONDS
        is_overdue &= not self._has_counted
        # Where values are cached or only changes are sent, most messages are about something else.
        if not is_overdue and (is_understood or self._gateway.repeats != "fresh"):
            return None
        paths = [path for path, _ in numbers_of(message)]
        if not is_overdue and not (paths and sounds_like_energy(paths[0])):
            return None
        has = f"its numbers are at {', '.join(paths[:4]):.200}" if paths else "it has no numbers"
        return (
            f"no count is found: the payload has no {wanted}, and {has}; give the count's path in the gateway"
        )


@cache
def _templates() -> dict[str, Gateway]:
    return {name: Gateway(meter="m", topic="N/any", preset=name) for name in presets()}


def _main_sources(gateway: Gateway) -> tuple[Source, ...]:
    return gateway.import_total or gateway.export_total or gateway.soc or gateway.power


def _has(message: Any, source: Source) -> bool:
    with suppress(Refused):
        found = find(message, source.path)
        return found is not UNSAID and not isinstance(found, dict)
    return True  # Several objects have it, which is reported when it is read.
