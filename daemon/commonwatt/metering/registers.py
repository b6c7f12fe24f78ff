"""From a meter's cumulative registers to the energy between one reading and the next."""

import numpy as np

from commonwatt.metering.energy import MWH_PER_KWH
from commonwatt.metering.readings import ABSENT, Readings, is_register
from commonwatt.schema import Integers

# A gateway that has not heard its meter yet says zero. The step from there to the real count is no energy.
STEP_FROM_ZERO_KW = 500


def differences(stored: Readings, channel: str) -> Readings:
    """Intervals for `import_mwh` or `export_mwh`. There is none across a reset, as its energy is unknown."""
    points = stored[is_register(stored)]
    if (points[channel] == ABSENT).all():
        points[channel] = 0  # The meter has no register for this direction.
    points = points[points[channel] != ABSENT]
    points = points[np.argsort(points["start"], kind="stable")]
    points = points[np.diff(points["start"], append=-1) != 0]  # Of several for one instant, the newest.
    if (np.diff(points[channel]) < 0).any():
        points = points[_without_glitches(points[channel])]

    spans, seconds, energy = points[:-1].copy(), np.diff(points["start"]), np.diff(points[channel])
    leap = (spans[channel] == 0) & (energy > STEP_FROM_ZERO_KW * MWH_PER_KWH / 3600 * seconds)
    spans["seconds"], spans[channel] = seconds, energy
    spans["entry"] = np.maximum(points["entry"][:-1], points["entry"][1:])
    sound: Readings = spans[(energy >= 0) & ~leap]
    return sound


def _without_glitches(counts: Integers) -> list[int]:
    """A count never falls. Where one does, drop a dip that recovers or a lone peak; the rest are resets."""
    values = counts.tolist()
    kept, at = [0], 1
    while at < len(values):
        value, before = values[at], values[kept[-1]]
        if value < before:
            moved = next((n for n in range(at, len(values)) if values[n] != value), None)
            if moved is not None and values[moved] >= before:
                at = moved
                continue
            if len(kept) > 1 and value >= values[kept[-2]] and value > 0:
                kept.pop()
        kept.append(at)
        at += 1
    return kept


def reach(stored: Readings, start: int, end: int) -> tuple[int, int]:
    """Widen a span of new readings to all the time whose energy they can change.

    That is two registers further each way, as a new one can show its neighbour to be a glitch.
    """
    instants = np.unique(stored["start"][is_register(stored)])
    before, after = instants[instants < start][-2:], instants[instants > end][:2]
    return int(before.min(initial=start)), int(after.max(initial=end))
