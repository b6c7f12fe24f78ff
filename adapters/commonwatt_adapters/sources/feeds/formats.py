"""A forecaster's answer is recognised by its content, and translated into forecasts in our own form."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import groupby
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.assets.equipment import Equipment
from commonwatt.calendar import DAY_SECONDS, SLOT_MINUTES, SLOT_SECONDS, iso
from commonwatt.community.community import Community
from commonwatt.schema import Refused

# This much is left of the rated power after heat, cables and the inverter.
PERFORMANCE_RATIO = 0.85
LONGEST_SECONDS = 62 * DAY_SECONDS

Period = tuple[int, int, float | None]
"""A period's start, its end, and its mean kW if that is known."""


def forecaster(message: Any) -> str | None:
    """Return the name of the service whose answer this is, if it is one."""
    if not isinstance(message, dict) or "values" in message:
        return None
    if "result" in message:
        return "Forecast.Solar"
    if "forecasts" in message:
        return "Solcast"
    return "Open-Meteo" if message.keys() & {"minutely_15", "hourly"} else None


def forecast_messages(message: Any, community: Community, owner: str) -> list[Any]:
    """Return a message for each unbroken run of a forecaster's answer, as a missing value is not zero.

    Anything else is taken for a forecast in our own form, and is returned as it is.
    """
    if not (name := forecaster(message)):
        return [message]
    asset, zone = community.by_id.get(owner), community.calendar.zone
    if not isinstance(asset, Equipment) or not asset.follows_sun:
        raise Refused(f"this is a forecast of sunshine from {name}, so it needs the id of a pv asset")
    try:
        if name == "Open-Meteo":
            periods = _open_meteo(message, asset)
        else:
            periods = _solcast(message) if name == "Solcast" else _forecast_solar(message, zone)
        runs = _runs(periods)
    except KeyError as key:
        raise Refused(f"the answer from {name} lacks {key!s:.60}; pass it on whole") from None
    except (TypeError, ValueError, AttributeError, IndexError, ArithmeticError, OSError) as error:
        raise Refused(f"the answer from {name} cannot be read: {error!s:.100}") from None
    if not runs:
        raise Refused(f"the answer from {name} has no values")
    return runs


@np.errstate(over="raise", invalid="raise")
def _forecast_solar(message: Any, zone: tzinfo) -> list[Period]:
    """Return the periods cut into slots, as sunrise and sunset make them irregular. Each key ends one."""
    result, said = message["result"], message.get("message") or {}
    if not result:
        raise Refused(f"Forecast.Solar gave no forecast, and says {said.get('text')!r:.100}")
    if named := (said.get("info") or {}).get("timezone"):
        zone = ZoneInfo(named)
    wh = {_instant(key, zone): float(value) for key, value in result["watt_hours_period"].items()}
    watts = {_instant(key, zone): value for key, value in result.get("watts", {}).items()}
    known = sorted(wh)
    edges = sorted({*known, *[instant for instant in sorted(watts) if instant < known[0]][-1:]})
    if edges[-1] - edges[0] > LONGEST_SECONDS:
        raise ValueError("it spans more than two months")
    # Before sunrise and after sunset, the rest of the day is dark.
    first = _midnight(edges[0], zone, 0) if watts.get(edges[0]) == 0 else edges[0]
    last = _midnight(edges[-1], zone, 1) if watts.get(edges[-1]) == 0 else edges[-1]
    slots = np.arange(first + -first % SLOT_SECONDS, last + 1, SLOT_SECONDS)
    so_far = np.interp(slots, edges, np.cumsum([0, *(wh[edge] for edge in edges[1:])]))
    kw = np.diff(so_far) / 1000 * 60 / SLOT_MINUTES
    return list(zip(slots[:-1].tolist(), slots[1:].tolist(), kw.tolist(), strict=True))


def _solcast(message: Any) -> list[Period]:
    periods = []
    for each in message["forecasts"]:
        length = re.fullmatch(r"PT(\d{1,3})([MH])", each.get("period", "PT30M"))
        if not length or not int(length[1]):
            raise ValueError(f"period is {each['period']!r}, not a length such as PT30M")
        end = _instant(each["period_end"], UTC)
        periods.append((end - int(length[1]) * (60 if length[2] == "M" else 3600), end, each["pv_estimate"]))
    return periods


def _open_meteo(message: Any, asset: Equipment) -> list[Period]:
    """Return power from radiation, the mean of the step before its time. Panels are rated at 1,000 W/m²."""
    if not asset.rated_kw:
        raise Refused(f"Open-Meteo forecasts sunshine, not power; give {asset.id} its peak_kw")
    zone = timezone(timedelta(seconds=message.get("utc_offset_seconds", 0)))
    for block, seconds in (("minutely_15", 900), ("hourly", 3600)):
        if sunshine := message.get(block, {}).get("global_tilted_irradiance"):
            ends = [_instant(time, zone) for time in message[block]["time"]]
            scale = asset.rated_kw * PERFORMANCE_RATIO / 1000
            kw = [None if each is None else each * scale for each in sunshine]
            return [(end - seconds, end, each) for end, each in zip(ends, kw, strict=True)]
    raise Refused(
        "the answer from Open-Meteo lacks global_tilted_irradiance; ask for it, with tilt and azimuth"
    )


def _runs(periods: list[Period]) -> list[dict[str, Any]]:
    known = sorted({(start, end): kw for start, end, kw in periods if kw is not None}.items())
    steps = [(start, end - start, max(float(kw), 0.0)) for (start, end), kw in known]
    runs = []
    for (_, seconds), run in groupby(enumerate(steps), lambda n: (n[1][0] - n[0] * n[1][1], n[1][1])):
        starts, _, values = zip(*(step for _, step in run), strict=True)
        runs.append(
            {"start": iso(starts[0]), "minutes": seconds / 60, "values": [round(v, 6) for v in values]}
        )
    return runs


def _instant(time: Any, zone: tzinfo) -> int:
    if isinstance(time, int):
        return time
    moment = datetime.fromisoformat(time)
    return int((moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp())


def _midnight(instant: int, zone: tzinfo, days_on: int) -> int:
    moment = datetime.fromtimestamp(instant, zone).replace(hour=0, minute=0, second=0)
    return int((moment + timedelta(days=days_on)).timestamp())
