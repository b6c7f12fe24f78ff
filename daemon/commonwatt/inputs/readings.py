"""The readings in a meter's message are validated one by one, so that a bad one does not cost the others."""

import math
from typing import Any, NamedTuple

import numpy as np

from commonwatt.inputs.fast_reading import fast_reading
from commonwatt.inputs.messages import IntervalMessage, RegistersMessage
from commonwatt.inputs.parsing import Describe, parse, too_far_ahead
from commonwatt.metering.readings import AHEAD_SECONDS, READING, Readings, ends
from commonwatt.schema import Refused

NO_READINGS: Readings = np.frombuffer(b"", READING)


class ValidatedReadings(NamedTuple):
    """A list of readings may have both valid ones and a fault."""

    valid: Readings = NO_READINGS
    early: Readings = NO_READINGS
    """The readings whose only fault is that they lie in the future."""
    offered: int = 1
    """The number of readings in the message, valid or not."""
    fault: str | None = None


class _TooEarly(Refused):
    def __init__(self, reading: bytes, latest: float) -> None:
        self.reading, self._latest = reading, latest

    def __str__(self) -> str:
        return f"{too_far_ahead(self._latest)} If ours is wrong, the reading counts once that is put right"


def validate_readings(message: Any, now: float, describe: Describe) -> ValidatedReadings:
    """Validate one reading or a list of them. The first fault is named, and the others are counted."""
    items, latest = message if isinstance(message, list) else [message], now + AHEAD_SECONDS
    valid, early = bytearray(), bytearray()
    faults, fault = 0, None if items else "the list is empty"
    for number, item in enumerate(items, start=1):
        try:
            valid += fast_reading(item, latest) or reading_by_model(item, latest, describe)
        except Refused as reason:
            valid += (energy := _energy_alone(item, latest, describe))
            if isinstance(reason, _TooEarly):
                early += reason.reading
            elif not energy:
                early += _energy_alone(item, math.inf, describe)
            if (faults := faults + 1) == 1:
                place = f"reading {number} of {len(items)}: " if items is message else ""
                fault = f"{place}{reason}{' (its energy is used)' if energy else ''}"
    if faults > 1:
        fault = f"{fault} (and {faults - 1} more)"
    ahead = np.frombuffer(early, READING) if early else NO_READINGS
    return ValidatedReadings(np.frombuffer(valid, READING), ahead, len(items), fault)


def reading_by_model(message: Any, latest: float, describe: Describe) -> bytes:
    """Return a reading that ends by `latest` in the layout of `READING`, or raise the reason against it."""
    at_an_instant = isinstance(message, dict) and "time" in message and "start" not in message
    if at_an_instant:
        reading = parse(RegistersMessage, message, describe).reading()
    else:
        reading = parse(IntervalMessage, message, describe).reading()
    if ends(reading)[0] > latest:
        raise _TooEarly(reading.tobytes(), latest)
    return reading.tobytes()


def _energy_alone(message: Any, latest: float, describe: Describe) -> bytes:
    """Return the reading without its charge and power, as a fault in those must not cost its energy."""
    if not isinstance(message, dict):
        return b""
    rest = {key: value for key, value in message.items() if not key.lower().startswith(("soc", "power"))}
    try:
        return reading_by_model(rest, latest, describe) if len(rest) < len(message) else b""
    except Refused:
        return b""
