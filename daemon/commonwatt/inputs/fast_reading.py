"""A valid reading is packed without the cost of a model. Any doubt is left to the models, which say why."""

import math
import struct
from functools import lru_cache
from typing import Any

from pydantic import ValidationError

from commonwatt.inputs.messages import IntervalMessage, RegistersMessage, instant, milliwatt_hours
from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.readings import ABSENT, LONGEST_SECONDS, MOST_KW, READING
from commonwatt.schema import LARGEST

_ROW = struct.Struct("<qiqqff18x")
assert _ROW.size == READING.itemsize
_NUMBERS = int, float
_SAMPLE_TIMES = {"start": "2025-06-01T12:00:00Z", "time": "2025-06-01T12:00:00Z"}
# More or longer keys, and longer times, are not worth a place in a cache.
MOST_KEYS, KEYS_LENGTH, TIME_LENGTH = 40, 1000, 40

# Many meters report for the same instant.
_cached_instant = lru_cache(maxsize=4096)(instant)


def fast_reading(message: Any, latest: float) -> bytes | None:
    """Return a reading that is plainly valid and ends by `latest` in the layout of `READING`, or None."""
    if type(message) is not dict or len(message) > MOST_KEYS or len("".join(message)) > KEYS_LENGTH:
        return None
    if (keys := _time_and_energy_keys(tuple(message))) is None:
        return None
    soc, power_kw = message.get("soc"), message.get("power_kw")
    if soc is not None and not (type(soc) in _NUMBERS and 0 <= soc <= 1):
        return None
    if power_kw is not None and not (type(power_kw) in _NUMBERS and -LARGEST <= power_kw <= LARGEST):
        return None
    time, drawn, fed_in = keys
    if type(written := message[time]) is not str or len(written) > TIME_LENGTH:
        return None
    try:
        start, seconds = _cached_instant(written), 0
        import_mwh = milliwatt_hours(message[drawn]) if drawn in message else ABSENT
        export_mwh = milliwatt_hours(message[fed_in]) if fed_in in message else ABSENT
    except ValueError:
        return None
    if time == "start":
        minutes = message["minutes"]
        if type(minutes) not in _NUMBERS or not 1 / 60 <= minutes <= LONGEST_SECONDS / 60:
            return None
        most_kwh, seconds = MOST_KW * minutes / 60, round(minutes * 60)
        if import_mwh / MWH_PER_KWH > most_kwh or export_mwh / MWH_PER_KWH > most_kwh:
            return None
    if start + seconds > latest or (import_mwh == export_mwh == ABSENT and soc is None and power_kw is None):
        return None
    soc, power_kw = math.nan if soc is None else soc, math.nan if power_kw is None else power_kw
    return _ROW.pack(start, seconds, import_mwh, export_mwh, soc, power_kw)


@lru_cache(maxsize=1024)
def _time_and_energy_keys(keys: tuple[str, ...]) -> tuple[str, str, str] | None:
    """Return the keys of the time and the energy, if the models take these keys with valid values."""
    at_an_instant = "time" in keys and "start" not in keys
    model = RegistersMessage if at_an_instant else IntervalMessage
    try:
        model.model_validate({key: _SAMPLE_TIMES.get(key, 1) for key in keys})
    except ValidationError:
        return None
    if at_an_instant:
        return "time", "import_total_kwh", "export_total_kwh"
    return "start", "import_kwh", "export_kwh"
