"""This finds those of many meters that have a step so great that `metering.leaps` must judge it."""

import numpy as np

from commonwatt.metering.bulk.columns import Columns, Extract
from commonwatt.metering.leaps import least_leap_mwh
from commonwatt.metering.readings import ABSENT
from commonwatt.metering.registers import CHANNELS
from commonwatt.schema import Flags


def has_great_step(extract: Extract) -> Flags:
    return np.concatenate([_has_great_step(stored, extract.up_to) for stored in extract.parts()])


def _has_great_step(stored: Columns, up_to: int) -> Flags:
    instants = stored.where(stored.seconds == 0)
    # The register that counts may be hidden by a sample, a later entry or a count of the other direction.
    found = instants.any((instants.directions == 0) | (instants.entry > up_to))
    found |= instants.any((np.diff(instants.directions) != 0) & (np.diff(instants.meter) == 0))
    most = np.maximum(stored.import_mwh, stored.export_mwh)
    found |= stored.any((stored.seconds > 0) & (most > least_leap_mwh(stored.seconds)))
    for channel in CHANNELS:
        points, _ = instants.where(getattr(instants, channel) != ABSENT).newest()
        steps = np.diff(getattr(points, channel))
        is_great = (steps < 0) | (steps > least_leap_mwh(np.diff(points.start)))
        found |= points.any(is_great & (np.diff(points.meter) == 0))
    return found
